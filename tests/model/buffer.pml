/*
 * The write buffer, step by step. docs/write-buffer.md has the argument that this checks.
 *
 * Checked, in every interleaving:
 *   - A write that stores is worked out from the key's true state at the moment of its swap or
 *     commit, so no increment is lost or doubled.
 *   - A read, or a write that stores nothing, answers with something that its key held while it
 *     ran. So nothing is revived or torn, and with the above, every history is linearizable. The
 *     exception is a miss by a read during which the slot was taken out of the summary.
 *   - No record is overwritten, or passed by its ring's tail, while a slot names it.
 *   - A successor has exactly the true state, and no swap succeeds once it serves.
 *   - The reader has no statement that waits for another process.
 *
 * A process may be paused at any step, for good. Where a scenario says so, a worker dies at any
 * step and another is given its ring, or the primary dies at any step and has a successor.
 *
 * Abstracted:
 *   - Memory is sequentially consistent. The page lists the orderings that the code relies on.
 *   - There is one slot, two keys with a filter bit each, one tag, and two rings of two records.
 *   - A read of the table, with its stamps, is one step: src/store/reader.h argues that. Arming an
 *     intent is one step and applying it another.
 *   - Checksums are perfect, and there is no noise.
 *   - There is no clock, so nothing expires but a deletion, and versions only count up.
 *   - Retries are not bounded, and applying never waits for the disk. Eviction is in disk.pml.
 */
#include "common.pml"

mtype = {incr, set, set_tagged, add, delete, invalidate, flush};

/* Broken orderings. Each of these is a "broken." probe in the code. */
mtype:fault = {
    stored_without_swap, kill_ignored, no_fence, slot_not_held, held_slot_kept,
    emptied_before_applied, emptied_without_swap, buffer_left_open
};
/* These are only here. */
mtype:fault = {
    body_not_checked, miss_not_checked, reserved_ignored, heads_noted_late, shared_slot_left,
    tidied_unfrozen, stamp_dropped_early
};
mtype:fault broken;

#include "shared.pml"
#include "workers.pml"
#include "primary.pml"

#define WRITER(ring, op, key, count) run writer(ring, op, key, count, false)
#define MORTAL_WRITER(ring, op, key, count) run writer(ring, op, key, count, true)
#define PRIMARY(turns, request, options) run primary(turns, request, options)

inline start_with(first) {
    store.entry[0] = first; store.version[0] = 1; truth[0] = first
}

init {
    atomic {
        if
        :: UNBROKEN
        :: BROKEN(stored_without_swap, two_increments)
        :: BROKEN(kill_ignored, invalidated_counter)
        :: BROKEN(no_fence, invalidated_counter)
        :: BROKEN(slot_not_held, socket_increments)
        :: BROKEN(held_slot_kept, crash_in_delete)
        :: BROKEN(emptied_before_applied, two_increments)
        :: BROKEN(emptied_without_swap, two_increments)
        :: BROKEN(buffer_left_open, crash_in_delete)
        :: BROKEN(body_not_checked, ring_reuse)
        :: BROKEN(miss_not_checked, invalidated_sets)
        :: BROKEN(reserved_ignored, worker_dies)
        :: BROKEN(heads_noted_late, ring_reuse)
        :: BROKEN(shared_slot_left, shared_slot)
        :: BROKEN(tidied_unfrozen, tidy)
        :: BROKEN(stamp_dropped_early, invalidated_counter)
        :: else -> assert(false)
        fi;
        if
        :: SCENARIO(two_increments) ->
            WRITER(0, incr, 0, 1); WRITER(1, incr, 0, 1); PRIMARY(2, 0, 0); run reader(0)
        :: SCENARIO(socket_increments) ->
            WRITER(0, incr, 0, 2); PRIMARY(2, incr, 0); run reader(0)
        :: SCENARIO(ring_reuse) ->
            WRITER(0, incr, 0, 4); PRIMARY(2, 0, 0); run reader(0)
        :: SCENARIO(shared_slot) ->
            WRITER(0, incr, 0, 1); WRITER(1, incr, 1, 2); PRIMARY(1, 0, 0); run reader(0)
        :: SCENARIO(add_and_delete) ->
            start_with(1); WRITER(0, add, 0, 2); WRITER(1, delete, 0, 1); PRIMARY(2, delete, 0)
        :: SCENARIO(invalidated_counter) ->
            start_with(1 | TAGGED);
            WRITER(0, incr, 0, 2); PRIMARY(3, invalidate, DROPS); run reader(0)
        :: SCENARIO(invalidated_sets) ->
            start_with(1 | TAGGED);
            WRITER(0, set, 0, 1); WRITER(1, set_tagged, 0, 1); PRIMARY(1, invalidate, 0);
            run reader(0)
        :: SCENARIO(flush) ->
            start_with(1);
            WRITER(0, incr, 0, 1); WRITER(1, set, 1, 1); PRIMARY(1, flush, 0); run reader(0)
        :: SCENARIO(tidy) ->
            start_with(1 | TAGGED);
            WRITER(0, set, 0, 2); PRIMARY(3, invalidate, TIDIES); run reader(0)
        :: SCENARIO(worker_dies) ->
            MORTAL_WRITER(0, incr, 0, 2); PRIMARY(2, 0, 0); run reader(0)
        :: SCENARIO(crash_in_delete) ->
            start_with(1);
            WRITER(0, incr, 0, 2); PRIMARY(2, delete, CRASHES); run reader(0)
        :: SCENARIO(crash_in_invalidation) ->
            start_with(1 | TAGGED);
            WRITER(0, incr, 0, 1); WRITER(1, set, 1, 1); PRIMARY(2, invalidate, CRASHES)
        :: else -> assert(false)
        fi
    }
}
