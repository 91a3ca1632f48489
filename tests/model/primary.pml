/* The primary and its successor: src/store/{drain,stamps}.c and src/server/{requests,recover}.c. */

byte generation;

/* A change that has been armed and has yet to take effect. */
byte intent, intent_entry, intent_version;

inline thaw() {
    generation++;
    assert(generation <= PLACE);
    slot = generation
}

/* ---- Applying ------------------------------------------------------------------------------- */

/* Only the primary moves a tail, so the record cannot be overwritten while this reads it. */
inline apply_record(place, into) {
    d_step {
        each = cell_of(place);
        assert(is_located(place) && cells[each].seed == 1 + (place & PLACE));
        assert(cells[each].body == cells[each].body_checksum);
        if
        :: into.entry[cells[each].key] != ABSENT &&
           into.version[cells[each].key] > cells[each].version
        :: else ->
            last_version = max(last_version, cells[each].version);
            into.entry[cells[each].key] = live(cells[each].body, cells[each].seen, last_kill);
            into.version[cells[each].key] = cells[each].version
        fi
    }; skip
}

#define other_of(word) cells[cell_of(word)].other

inline apply_slot() {
    step_or_die;
    apply_record(word, store);
    if
    :: other_of(word) != 0 -> step_or_die; apply_record(other_of(word), store)
    :: else
    fi
}

inline freeze_and_apply() {
    step_or_die;
    word = slot;
    slot = slot | FROZEN;
    if
    :: word & FILTER ->
        apply_slot();
        word = 0;
        step_or_die;
        if
        :: broken != held_slot_kept -> thaw(); slot = slot | FROZEN
        :: else
        fi
    :: else -> word = 0
    fi
}

inline empty_by_force() {
    freeze_and_apply();
    step_or_die;
    thaw()
}

inline empty_slot() {
    step_or_die;
    word = slot;
    if
    :: !(word & FILTER) -> goto emptied
    :: else
    fi;
    if
    :: broken == emptied_before_applied -> step_or_die; thaw()
    :: else
    fi;
    apply_slot();
    step_or_die;
    if
    :: slot == word || broken == emptied_without_swap -> thaw()
    :: else ->
        if
        :: other_of(slot) != 0 && broken != shared_slot_left -> word = 0; empty_by_force()
        :: else
        fi
    fi;
emptied:
    word = 0
}

/* ---- Background work ------------------------------------------------------------------------ */

/* Requests are served between the phases of a pass, as they are between its slices. */
#define IDLE 0
#define QUEUED 1
#define ENDING 2

inline note_heads() {
    step_or_die;
    heads[0] = head[0];
    step_or_die;
    heads[1] = head[1]
}

inline begin_pass() {
    target = last_kill;
    if
    :: broken != heads_noted_late -> note_heads()
    :: else
    fi;
    step_or_die;
    if
    :: summary -> step_or_die; phase = (slot & FILTER -> QUEUED : ENDING)
    :: else -> phase = ENDING
    fi
}

inline end_pass() {
    if
    :: broken == heads_noted_late -> note_heads()
    :: else
    fi;
    for (ring : 0 .. 1) {
        if
        :: heads[ring] > tail[ring] -> step_or_die; tail[ring] = heads[ring]
        :: else
        fi;
        heads[ring] = 0
    };
    drained = target;
    ring = 0; target = 0; phase = IDLE
}

/* The look at the slot and the swap are one step: if the swap fails, nothing has been done. */
inline tidy() {
    step_or_die;
    if
    :: summary && !(slot & FILTER) ->
        slot = (broken == tidied_unfrozen -> slot : slot | FROZEN);
        step_or_die;
        summary = 0;
        was_tidied = held[READER] != 0;
        if
        :: broken != tidied_unfrozen -> step_or_die; thaw()
        :: else
        fi
    :: else
    fi
}

/* A sweep, and then stamps.c's drop(). */
inline drop_stamps() {
    step_or_die;
    store.entry[0] = live(store.entry[0], store.version[0], last_kill);
    store.entry[1] = live(store.entry[1], store.version[1], last_kill);
    step_or_die;
    tag_stamp = 0;
    flush_stamp = 0
}

#define may_drop_stamps \
    ((tag_stamp || flush_stamp) && (last_kill <= drained || broken == stamp_dropped_early))

/* ---- Requests ------------------------------------------------------------------------------- */

inline commit_change(into) {
    into.entry[0] = intent_entry;
    into.version[0] = intent_version;
    take_effect(0, intent_entry);
    intent = 0; intent_entry = 0; intent_version = 0
}

/* A change to key 0 that came by the socket. */
inline serve_key(op) {
    if
    :: broken != slot_not_held -> freeze_and_apply()
    :: else
    fi;
    step_or_die;
    intent_entry = live(store.entry[0], store.version[0], last_kill);
    assert(intent_entry == truth[0]);
    last_version++;
    intent = op; intent_entry = effect(op, intent_entry); intent_version = last_version;
    step_or_die;
    commit_change(store);
    if
    :: broken != slot_not_held -> step_or_die; thaw()
    :: else
    fi
}

inline fence() {
    for (ring : 0 .. 1) {
        step_or_die;
        if
        :: writing[ring] && broken != no_fence ->
            step_or_die;
            if
            :: slot & FILTER -> slot = slot | FROZEN; has_fenced = true
            :: else -> slot = slot | FROZEN; step_or_die; thaw()
            fi
        :: else
        fi
    };
    ring = 0
}

inline commit_kill() {
    last_kill = intent_version;
    take_effect(0, (intent == flush || (truth[0] & TAGGED) -> ABSENT : truth[0]));
    take_effect(1, (intent == flush || (truth[1] & TAGGED) -> ABSENT : truth[1]));
    intent = 0; intent_version = 0
}

/* An invalidation or a flush. */
inline serve_kill(op) {
    step_or_die;
    last_version++;
    if
    :: op == flush -> step_or_die; next_flush = last_version
    :: else
    fi;
    step_or_die;
    next_kill = last_version;
    fence();

    step_or_die;
    intent = op; intent_version = last_version;
    if
    :: op == flush -> flush_stamp = last_version
    :: else -> tag_stamp = last_version
    fi;
    step_or_die;
    commit_kill();
    if
    :: has_fenced -> has_fenced = false; empty_by_force()
    :: else
    fi
}

/* ---- Succession ----------------------------------------------------------------------------- */

hidden table fresh;
hidden byte old_kill, old_version;

/*
 * wreck_salvage(). It changes nothing in the old region but to freeze the slot, so its own crash
 * needs no scenario. Its table is private until it serves, so filling that is one step.
 */
inline succeed() {
    step;
    slot = (broken == buffer_left_open -> slot : slot | FROZEN);
    step;
    word = (summary -> slot : 0);
    step;
    old_kill = last_kill; old_version = last_version;
    fresh.entry[0] = store.entry[0]; fresh.version[0] = store.version[0];
    fresh.entry[1] = store.entry[1]; fresh.version[1] = store.version[1];
    if
    :: intent == invalidate || intent == flush -> commit_kill()
    :: intent == incr || intent == delete -> commit_change(fresh)
    :: else
    fi;
    if
    :: word & FILTER ->
        apply_record(word, fresh);
        if
        :: other_of(word) != 0 -> apply_record(other_of(word), fresh)
        :: else
        fi
    :: else
    fi;
    assert(live(fresh.entry[0], fresh.version[0], last_kill) == truth[0]);
    assert(live(fresh.entry[1], fresh.version[1], last_kill) == truth[1]);
    /* Workers that are still in the old region go by its header. */
    last_kill = old_kill; last_version = old_version;
    is_retired = true;
    word = 0
}

#define TIDIES 1
#define DROPS 2
#define CRASHES 4

/* It takes `turns` turns, each at any of the jobs that the scenario allows. */
proctype primary(byte turns; byte request; byte options)
{
    byte word, ring, phase, target, drained, heads[RINGS];
    bool has_fenced;
    bool is_mortal = (options & CRASHES) != 0;

    atomic {
        do
        :: phase == IDLE && turns > 0 -> turns--; begin_pass()
        :: phase == QUEUED -> empty_slot(); phase = ENDING
        :: phase == ENDING -> end_pass()
        :: turns > 0 && (options & TIDIES) -> turns--; tidy()
        :: turns > 0 && (options & DROPS) && may_drop_stamps -> turns--; drop_stamps()
        :: turns > 0 && (request == incr || request == delete) -> turns--; serve_key(request)
        /* Once, since a stamp that is written again has a history that is not modelled. */
        :: turns > 0 && (request == invalidate || request == flush) && next_kill == 0 ->
            turns--; serve_kill(request)
        :: else -> step_or_die; break
        :: false ->
die:        turns = 0; word = 0; ring = 0; phase = IDLE; target = 0; drained = 0;
            heads[0] = 0; heads[1] = 0; has_fenced = false;
            succeed();
            break
        od
    }
}
