#include "store/s3fifo.h"

#include <stdlib.h>

#include "store/bucket.h"

#define SMALL_SHARE 10
#define MOST_COUNT 3

enum queue_name {
    SMALL,
    MAIN
};

/* A state is the queue in its low bit, and the count above it. */
#define STATE(queue, count) ((uint8_t)((count) << 1 | (queue)))

/*
 * A ghost is 10 bits of its hash, never all zero, and the tick at which it was made. The clock
 * ticks ten times while as many ghosts are made as there are entries, and a ghost lasts for nine.
 */
#define GHOST_WAYS 4
#define TICK_BITS 6
#define TICK_MASK ((1U << TICK_BITS) - 1)
#define GHOST_TICKS (SMALL_SHARE - 1)

bool s3fifo_init(struct s3fifo *policy, uint64_t slot_count, uint64_t max_entries)
{
    uint64_t ghost_count = min_u64(slot_count, 2 * min_u64(max_entries, slot_count));
    *policy = (struct s3fifo){
        .links = calloc(slot_count + 2, sizeof *policy->links),
        .states = calloc(slot_count, sizeof *policy->states),
        .slot_count = (uint32_t)slot_count,
        .ghost_sets = max_u64(ghost_count / GHOST_WAYS, 1),
    };
    policy->ghosts = calloc(policy->ghost_sets * GHOST_WAYS, sizeof *policy->ghosts);
    if (policy->links == NULL || policy->states == NULL || policy->ghosts == NULL)
        return false;
    for (uint32_t head = policy->slot_count; head - policy->slot_count <= MAIN; head++)
        policy->links[head] = (struct links){head, head};
    return true;
}

void s3fifo_free(struct s3fifo *policy)
{
    free(policy->links);
    free(policy->states);
    free(policy->ghosts);
    *policy = (struct s3fifo){0};
}

/* ---- Ghosts --------------------------------------------------------------------------------- */

static uint16_t *ghost_set(const struct s3fifo *policy, uint64_t hash)
{
    return &policy->ghosts[((hash >> 32) * policy->ghost_sets >> 32) * GHOST_WAYS];
}

static unsigned ghost_print(uint64_t hash)
{
    return (unsigned)max_u64(hash & (UINT16_MAX >> TICK_BITS), 1);
}

static unsigned ghost_age(const struct s3fifo *policy, uint16_t ghost)
{
    return ghost == 0 ? UINT32_MAX : (policy->tick - ghost) & TICK_MASK;
}

static bool take_ghost(struct s3fifo *policy, uint64_t hash)
{
    uint16_t *set = ghost_set(policy, hash);
    for (uint16_t *ghost = set; ghost < set + GHOST_WAYS; ghost++) {
        if (*ghost >> TICK_BITS == ghost_print(hash) && ghost_age(policy, *ghost) <= GHOST_TICKS) {
            *ghost = 0;
            return true;
        }
    }
    return false;
}

void s3fifo_note_eviction(struct s3fifo *policy, uint64_t slot, uint64_t hash)
{
    if ((policy->states[slot] & 1) != SMALL)
        return;
    uint16_t *set = ghost_set(policy, hash);
    uint16_t *oldest = set;
    for (uint16_t *ghost = set + 1; ghost < set + GHOST_WAYS; ghost++)
        oldest = ghost_age(policy, *ghost) > ghost_age(policy, *oldest) ? ghost : oldest;
    *oldest = (uint16_t)(ghost_print(hash) << TICK_BITS | (policy->tick & TICK_MASK));

    if (++policy->since_tick * SMALL_SHARE >= policy->lengths[SMALL] + policy->lengths[MAIN]) {
        policy->since_tick = 0;
        policy->tick++;
    }
}

/* ---- Queues --------------------------------------------------------------------------------- */

static void push(struct s3fifo *policy, uint64_t slot, uint8_t state)
{
    uint32_t head = policy->slot_count + (state & 1);
    uint32_t last = policy->links[head].previous;
    policy->links[slot] = (struct links){head, last};
    policy->links[last].next = policy->links[head].previous = (uint32_t)slot;
    policy->states[slot] = state;
    policy->lengths[state & 1]++;
}

void s3fifo_remove(struct s3fifo *policy, uint64_t slot)
{
    struct links links = policy->links[slot];
    policy->links[links.previous].next = links.next;
    policy->links[links.next].previous = links.previous;
    policy->lengths[policy->states[slot] & 1]--;
}

void s3fifo_admit(struct s3fifo *policy, uint64_t slot, uint64_t hash)
{
    push(policy, slot, STATE(take_ghost(policy, hash) ? MAIN : SMALL, 0));
}

bool s3fifo_choose(struct s3fifo *policy, const struct region *region, uint64_t kept_slot,
                   uint64_t *patience, uint64_t *slot)
{
    uint64_t total = policy->lengths[SMALL] + policy->lengths[MAIN];
    while (total > 0) {
        bool is_small = policy->lengths[SMALL] * SMALL_SHARE >= total;
        *slot = policy->links[policy->slot_count + (is_small ? SMALL : MAIN)].next;
        unsigned count = policy->states[*slot] >> 1;
        bool is_patient = *patience > 0;
        *patience -= is_patient;
        bool was_used = *slot == kept_slot || (is_patient && mark_is_set(region, *slot));
        if (!was_used && (count == 0 || !is_patient))
            return true;
        if (*slot == kept_slot && !is_small && policy->lengths[MAIN] == 1)
            return false;

        mark_clear(region, *slot);
        count = is_small ? 0 : was_used ? (unsigned)min_u64(count + 1, MOST_COUNT) : count - 1;
        s3fifo_remove(policy, *slot);
        push(policy, *slot, STATE(MAIN, count));
    }
    return false;
}
