/*
 * Withdrawing requests that have been sent: src/wire/withdrawal.h.
 *
 * A worker has sent two changes and gives up on them, at any moment. Then it buffers a third, when
 * may_buffer() lets it. The primary may park a change and begin it again, and may die at any step.
 *
 * Checked: a change that the worker reports as not applied never is, and no change is applied after
 * the buffered one.
 *
 * Abstracted: memory is sequentially consistent, as the code's four accesses to `serving` and the
 * word are. There is one session, which keeps its place, and no noise.
 */
#include "common.pml"

mtype = {word_read_first, serving_read_first, ended_before_recording, doubt_ignored};
mtype broken;

#define SENT 2

bit serving;
byte withdrawn; /* the session's word in the hints */
byte recorded;  /* session.request */

byte applied;             /* the last id that was */
byte last_in_doubt = SENT; /* what withdrawal_make() returned */
bool has_buffered;

inline apply(id) {
    assert(id <= last_in_doubt && !has_buffered);
    applied = id
}

proctype worker()
{
    bool is_late;
    atomic {
        if
        :: broken == serving_read_first -> step; is_late = serving; step; withdrawn = SENT
        :: else -> step; withdrawn = SENT; step; is_late = serving
        fi;
        step;
        last_in_doubt = (is_late -> SENT : recorded);
        assert(applied <= last_in_doubt);

        step && (last_in_doubt < SENT || !serving || broken == doubt_ignored);
        step;
        has_buffered = true
    }
}

proctype primary()
{
    byte id = 1;
    bool is_withdrawn, is_armed, is_mortal = true;
    atomic {
        do
        :: id <= SENT ->
            step_or_die;
            if
            :: broken == word_read_first -> is_withdrawn = withdrawn >= id; step_or_die; serving = 1
            :: else -> serving = 1; step_or_die; is_withdrawn = withdrawn >= id
            fi;
            if
            :: !is_withdrawn -> goto park
            :: !is_withdrawn -> step_or_die; is_armed = true; step_or_die; apply(id)
            :: is_withdrawn
            fi;
            if
            :: broken == ended_before_recording -> step_or_die; serving = 0
            :: else
            fi;
            step_or_die;
            recorded = id;
            is_armed = false;
            id++;
park:       step_or_die;
            serving = 0
        :: else -> break
        :: false ->
            /* A successor applies an armed intent. The other requests died with the socket. */
die:        step;
            if
            :: is_armed -> apply(id)
            :: else
            fi;
            break
        od
    }
}

init {
    atomic {
        if
        :: UNBROKEN
        :: BROKEN(word_read_first, timeout_and_write)
        :: BROKEN(serving_read_first, timeout_and_write)
        :: BROKEN(ended_before_recording, timeout_and_write)
        :: BROKEN(doubt_ignored, timeout_and_write)
        :: else -> assert(false)
        fi;
        if
        :: SCENARIO(timeout_and_write) -> run worker(); run primary()
        :: else -> assert(false)
        fi
    }
}
