/* The workers: src/client/{buffered,ring,read}.c and buffered_find(). */

bool is_retired; /* a successor serves */
bool was_tidied; /* while the reader ran */

/* ---- Writing -------------------------------------------------------------------------------- */

#define is_blind(op) (op == set || op == set_tagged)

/* effect.c. An add that finds the key present stores nothing. */
#define effect(op, current) \
    (op == incr -> current + 1 : (op == set_tagged -> 5 | TAGGED : (op == delete -> ABSENT : 4)))
#define stores(op, current) (op != add || current == ABSENT)

#define races_with_kill(op, current, seen) \
    (next_kill > seen && broken != kill_ignored && \
     (next_flush > seen || op == set_tagged || (current & TAGGED)))

inline forget_try() {
    word = 0; seen = 0; version = 0; current = 0; other = 0; ok = 0;
    forget(copy)
}

inline read_state() {
    step_or_die;
    version = last_version + 1;
    search(word, key, copy, other, ok);
    if
    :: ok && copy.seed != 0 && !is_blind(op) ->
        read_body(copy, ok);
        step_or_die;
        current = live(copy.body, copy.seen, seen)
    :: ok && copy.seed == 0 && !is_blind(op) ->
        step_or_die;
        current = live(store.entry[key], store.version[key], last_kill)
    :: else
    fi;
    version = max(version, copy.version + 1);
    forget(copy)
}

#define own_place (ring << 4 | own_head)

inline swap_in() {
    /* ring_reserve(). A write that finds no room takes the socket, as the primary's own do. */
    step_or_die;
    if
    :: own_head >= tail[ring] + RING_SIZE -> goto finish
    :: else -> reserved[ring] = own_head + 1
    fi;

    step_or_die;
    cells[cell_of(own_place)].body = effect(op, current);
    step_or_die;
    d_step {
        each = cell_of(own_place);
        cells[each].seed = 1 + own_place;
        cells[each].body_checksum = effect(op, current);
        cells[each].version = version;
        cells[each].seen = seen;
        cells[each].other = other;
        cells[each].key = key
    };
    version = 0; seen = 0;

    step_or_die;
    if
    :: slot == word || broken == stored_without_swap ->
        slot = filter_bit(key) | other & FILTER | own_place
    :: else -> goto try
    fi;
    assert(!is_retired);
    assert(is_blind(op) || current == truth[key]);
    held[ring] = 0;
    take_effect(key, effect(op, current));
    forget_try();

    step_or_die;
    own_head++;
    head[ring] = own_head
}

inline buffered_change() {
    step_or_die;
    writing[ring] = 1;
    if
    :: op == add -> begin_observing(ring, key)
    :: else
    fi;
try:
    forget_try();
    step_or_die;
    if
    :: slot & FROZEN -> goto try
    :: else -> word = slot
    fi;
    step_or_die;
    if
    :: !summary -> step_or_die; summary = 1
    :: else
    fi;
    step_or_die;
    seen = last_kill;
    read_state();
    if
    :: !ok -> goto try
    :: else
    fi;

    step_or_die;
    if
    :: !stores(op, current) && slot == word -> assert(was_held(ring, current))
    :: stores(op, current) && !races_with_kill(op, current, seen) -> swap_in()
    :: else -> goto try
    fi;
finish:
    held[ring] = 0;
    forget_try();
    step_or_die;
    writing[ring] = 0
}

inline ring_open() {
    step;
    own_head = (broken == reserved_ignored -> head[ring] : max(head[ring], reserved[ring]));
    writing[ring] = 0;
    step;
    head[ring] = own_head
}

/* It makes `count` changes. If it dies, the next owner of its ring makes one. */
proctype writer(bit ring; byte op; bit key; byte count; bool is_mortal)
{
    byte own_head, word, seen, version, current, other;
    bit ok;
    record copy;

    atomic {
        do
        :: count > 0 -> count--; buffered_change()
        :: else -> break
        :: false ->
die:        held[ring] = 0; own_head = 0; count = 1;
            forget_try();
            ring_open()
        od
    }
}

/* ---- Reading -------------------------------------------------------------------------------- */

inline buffer_word(into) {
    step;
    if
    :: summary -> step; into = slot
    :: else -> into = 0
    fi
}

inline answer(entry) {
    assert(was_held(READER, entry) || entry == ABSENT && was_tidied);
    goto begin
}

inline forget_look() {
    word = 0; again = 0; other = 0; upto = 0; found = 0; ok = 0;
    forget(copy)
}

inline read_buffer() {
    search(word, key, copy, other, ok);
    other = 0;
    if
    :: ok -> read_body(copy, ok)
    :: else
    fi;
    if
    :: ok && copy.body == ABSENT -> answer(ABSENT)
    :: ok && copy.body != ABSENT ->
        step;
        upto = last_kill;
        if
        :: upto <= copy.seen -> answer(copy.body)
        :: else -> step; found = live(copy.body, copy.seen, upto); upto = 0
        fi
    :: else
    fi;
    forget(copy)
}

inline read_table() {
    step;
    ok = true;
    found = live(store.entry[key], store.version[key], last_kill);
    if
    :: found != ABSENT || broken == miss_not_checked -> answer(found)
    :: else
    fi
}

/* It reads again and again. Reads do not affect each other, so one reader stands for any number. */
proctype reader(bit key)
{
    byte word, again, other, upto, found;
    bit ok, is_mortal;
    record copy;

    atomic {
        skip;
begin:
die:    held[READER] = 0; was_tidied = false;
        forget_look();
        step && !is_retired;
        begin_observing(READER, key);
        do
        :: buffer_word(word);
            if
            :: word & filter_bit(key) -> read_buffer()
            :: else -> read_table()
            fi;
            buffer_word(again);
            if
            /* Without noise, a record cannot be unreadable while its slot names it. */
            :: again == word -> assert(ok); answer(found)
            :: else -> forget_look()
            fi
        od
    }
}
