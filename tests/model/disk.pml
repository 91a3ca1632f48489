/*
 * Buffered writes beside the disk tier: has_copy_on_disk(), relocate() and await_drain().
 *
 * A buffered write returns without a word in the journal. So if the region is lost, the files must
 * hold no value that such a write has replaced.
 *
 * Checked: at every moment, a restore would give the key no value, or one at least as new as the
 * last write that was swapped in.
 *
 * Abstracted: memory is sequentially consistent. There is one key and one worker, and a value is
 * its version. The slot is a counter and a value, since buffer.pml checks how it is kept. A
 * segment's record or a snapshot is on disk at the earliest moment that it could be, and a death is
 * journalled at any time. Promotion stands for every request that holds the slot.
 */
#include "common.pml"

/* The first two are "broken." probes in the code. */
mtype = {disk_not_checked, stale_copy_placed, placed_without_fence, drain_not_awaited,
         journal_not_checked};
mtype broken;

byte slot_word, buffered; /* the word changes with every swap; `buffered` is 0 if it is empty */
bool is_frozen, writing;

byte in_memory = 1;
bool is_saved; /* RECORD_SAVED */
byte in_tier;
bool is_placed; /* in a segment, not just in the tier's ring */
bool unjournalled;

byte in_snapshot; /* one that is being written */
byte restorable;
byte latest = 1;

inline check() {
    assert(restorable == 0 || restorable >= latest)
}

proctype worker(byte count)
{
    byte word;
    bool has_copy;
    atomic {
        do
        :: count > 0 ->
            step; writing = true;
try:        step && !is_frozen;
            word = slot_word;
            has_copy = false;
            if
            :: buffered == 0 && broken != disk_not_checked ->
                step; has_copy = in_memory != 0 && is_saved;
                step; has_copy = has_copy || in_tier != 0;
                step; has_copy = has_copy || unjournalled && broken != journal_not_checked
            :: else
            fi;
            step;
            if
            :: has_copy
            :: !has_copy && slot_word == word && !is_frozen ->
                latest++; buffered = latest; slot_word++;
                check()
            :: else -> goto try
            fi;
            word = 0; has_copy = false; count--;
            step; writing = false
        :: else -> break
        od
    }
}

/* ---- The primary ---------------------------------------------------------------------------- */

/* account_departure() */
inline unsave() {
    if
    :: is_saved -> step; unjournalled = true
    :: else
    fi
}

/* slots_remove() */
inline supersede() {
    if
    :: in_tier != 0 -> step; unjournalled = true; step; in_tier = 0; is_placed = false
    :: else
    fi
}

inline import(value) {
    unsave();
    step; in_memory = value; is_saved = false;
    supersede()
}

inline empty_slot() {
    step; word = slot_word; value = buffered;
    if
    :: value != 0 ->
        import(value);
        step;
        if
        :: slot_word == word -> buffered = 0; slot_word++
        :: else
        fi
    :: else
    fi;
    word = 0; value = 0
}

inline freeze() {
    step; is_frozen = true
}

inline thaw() {
    empty_slot();
    step; is_frozen = false; slot_word++
}

inline fence() {
    step;
    if
    :: writing -> freeze()
    :: else
    fi;
    if
    :: is_frozen && buffered == 0 -> step; is_frozen = false; slot_word++
    :: else
    fi
}

inline end_fence() {
    if
    :: is_frozen -> thaw()
    :: else
    fi
}

inline journal_flush() {
    step;
    if
    :: unjournalled -> restorable = 0; in_snapshot = 0; step; unjournalled = false
    :: else
    fi
}

inline evict() {
    step; in_tier = in_memory;
    unsave();
    step; in_memory = 0; is_saved = false
}

/* The journal keeps its order, so earlier deaths are written before the placing is. */
inline relocate() {
    if
    :: broken != placed_without_fence -> fence()
    :: else
    fi;
    step;
    if
    :: buffered != 0 && broken != stale_copy_placed -> supersede()
    :: else -> is_placed = true; journal_flush(); restorable = in_tier; check()
    fi;
    end_fence()
}

inline promote() {
    freeze();
    empty_slot();
    if
    :: in_tier != 0 -> value = in_tier; import(value); value = 0
    :: else
    fi;
    thaw()
}

/* A snapshot begins with a new journal, when the control page names none. */
inline snapshot() {
    restorable = 0;
    step; unjournalled = false;
    step; is_saved = true; in_snapshot = in_memory;
    if
    :: broken != drain_not_awaited -> fence(); end_fence(); empty_slot()
    :: else
    fi;
    journal_flush();
    step; restorable = in_snapshot; in_snapshot = 0;
    check()
}

proctype primary(byte turns)
{
    byte word, value;
    atomic {
        do
        :: turns > 0 ->
            turns--;
            if
            :: empty_slot()
            :: in_memory != 0 -> evict()
            :: in_tier != 0 && !is_placed -> relocate()
            :: in_tier != 0 -> promote()
            :: in_tier != 0 -> supersede() /* the disk is full */
            :: in_memory != 0 -> snapshot()
            :: journal_flush()
            fi
        :: else -> break
        od
    }
}

init {
    atomic {
        if
        :: UNBROKEN
        :: BROKEN(disk_not_checked, evictions_and_snapshots)
        :: BROKEN(stale_copy_placed, evictions_and_snapshots)
        :: BROKEN(placed_without_fence, evictions_and_snapshots)
        :: BROKEN(drain_not_awaited, evictions_and_snapshots)
        :: BROKEN(journal_not_checked, evictions_and_snapshots)
        :: else -> assert(false)
        fi;
        if
        :: SCENARIO(evictions_and_snapshots) -> run worker(3); run primary(6)
        :: else -> assert(false)
        fi
    }
}
