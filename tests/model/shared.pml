/*
 * The write buffer's shared memory, and what its readers, writers and primary all do with it.
 * Names are those of src/store/write_buffer.h.
 */

/* ---- Entries -------------------------------------------------------------------------------- */

/* An entry is a number from 1 to 6, perhaps with the one tag. */
#define ABSENT 0
#define TAGGED 8
#define KEYS 2

typedef table {
    byte entry[KEYS];
    byte version[KEYS]
}

table store;
byte last_version = 1, last_kill, next_kill, next_flush;
byte tag_stamp, flush_stamp; /* the version that each kills up to; 0 if there is none */

#define stamp_kills(stamp, version, upto) (stamp > (version) && stamp <= (upto))
#define is_killed(entry, version, upto) \
    (stamp_kills(flush_stamp, version, upto) || \
     ((entry) & TAGGED) && stamp_kills(tag_stamp, version, upto))
#define live(entry, version, upto) (is_killed(entry, version, upto) -> ABSENT : (entry))
#define max(a, b) ((a) > (b) -> (a) : (b))

/* ---- The one slot, which both keys share ---------------------------------------------------- */

#define FROZEN 128
#define FILTER 96
#define PLACE 31
#define filter_bit(key) (32 << (key))
#define ring_of(word) ((word) >> 4 & 1)
#define position_of(word) ((word) & 15)

byte slot;
bit summary;

/* ---- Rings ---------------------------------------------------------------------------------- */

#define RINGS 2
#define RING_SIZE 2 /* records */
#define cell_of(word) (ring_of(word) * RING_SIZE + position_of(word) % RING_SIZE)

/* A checksum is perfect here: it is a copy of what it covers. */
typedef record {
    byte seed;          /* 1 + its ring and position */
    byte body_checksum;
    byte version;
    byte seen;
    byte other;
    byte key;
    byte body           /* the entry */
}

record cells[RINGS * RING_SIZE];
byte head[RINGS], reserved[RINGS], tail[RINGS];
bit writing[RINGS];

/* Private variables are cleared after use, so that states which differ only in them are one. */
inline forget(copy) {
    d_step {
        copy.seed = 0; copy.body_checksum = 0; copy.version = 0; copy.seen = 0;
        copy.other = 0; copy.key = 0; copy.body = 0
    }; skip
}

#define is_located(word) \
    (position_of(word) >= tail[ring_of(word)] && position_of(word) < tail[ring_of(word)] + RING_SIZE)

inline read_head(word, copy, ok) {
    step_or_die;
    d_step {
        forget(copy);
        ok = is_located(word) && cells[cell_of(word)].seed == 1 + (word & PLACE);
        if
        :: ok ->
            copy.seed = cells[cell_of(word)].seed;
            copy.body_checksum = cells[cell_of(word)].body_checksum;
            copy.version = cells[cell_of(word)].version;
            copy.seen = cells[cell_of(word)].seen;
            copy.other = cells[cell_of(word)].other;
            copy.key = cells[cell_of(word)].key
        :: else
        fi
    }
}

/* The ring may move on between locate() and the copy. */
inline read_body(copy, ok) {
    step_or_die;
    ok = is_located(copy.seed - 1);
    if
    :: ok ->
        step_or_die;
        copy.body = cells[cell_of(copy.seed - 1)].body;
        ok = copy.body == copy.body_checksum || broken == body_not_checked
    :: else
    fi
}

/* buffered_search(). It fails if !ok; otherwise copy.seed is 0 if the key has no record. */
inline search(word, wanted, copy, other, ok) {
    if
    :: word & FILTER -> read_head(word, copy, ok); other = copy.other
    :: else -> ok = true
    fi;
    if
    :: copy.seed != 0 && copy.key != wanted ->
        if
        :: other != 0 -> read_head(other, copy, ok)
        :: else -> forget(copy)
        fi;
        other = word & PLACE | filter_bit(1 - wanted)
    :: else
    fi
}

/* ---- What the cache ought to hold ----------------------------------------------------------- */

/*
 * Each change to `truth` is made in the step at which its operation takes effect. An operation that
 * changes nothing must answer with something that its key held while it ran.
 */
#define READER RINGS
#define OBSERVERS (RINGS + 1)

byte truth[KEYS];
short held[OBSERVERS]; /* a bit for each entry; 0 between operations */
bit observed_key[OBSERVERS];
hidden byte each;

#define take_effect(key, entry) truth[key] = entry; tell_observers(key)

inline tell_observers(key) {
    for (each : 0 .. OBSERVERS - 1) {
        if
        :: held[each] != 0 && observed_key[each] == key -> held[each] = held[each] | 1 << truth[key]
        :: else
        fi
    }
}

inline begin_observing(who, key) {
    observed_key[who] = key;
    held[who] = 1 << truth[key]
}

#define was_held(who, entry) (held[who] >> (entry) & 1)
