#include "disk/pressure.h"

#define MOST_SEGMENTS (SEGMENT_TABLE * 3 / 4)

struct segment_file *pressure_find_sparsest(const struct pressure *pressure)
{
    struct segment_file *chosen = NULL;
    double least = 0.75;
    if (pressure->context->replaying || pressure->ring->retry_us != 0 ||
        slots_fuller_than(pressure->slots, 28))
        return NULL;
    for (size_t age = 0; age < pressure->segments->count; age++) {
        struct segment_file *file = pressure->segments->by_age[age];
        double density =
            (double)file->live / (double)(segment_of(pressure->segments, file)->size + 1);
        if (density <= least && file != pressure->segments->open &&
            file != pressure->segments->being_written) {
            least = density;
            chosen = file;
        }
    }
    return chosen;
}

bool pressure_leaves_less_than(const struct pressure *pressure, uint64_t bytes)
{
    uint64_t coming = ring_used(pressure->ring) + pressure->space->snapshot_wanted;
    return space_committed(pressure->space) - pressure->space->removing + coming + bytes >
           pressure->context->plan.limit;
}

static bool disk_is_pressed(const struct pressure *pressure, bool nearly)
{
    /* A crash in a restore loses what that has moved, so it keeps just the room to compact in. */
    if (pressure->context->restoring)
        return pressure_leaves_less_than(pressure, 0) ||
               (pressure_leaves_less_than(pressure, pressure->context->plan.segment_size * 3 / 2) &&
                pressure_find_sparsest(pressure) != NULL);
    const struct store *store = pressure->context->store;
    uint64_t largest = max_u64(store->largest[0], store->largest[1]);
    uint64_t headroom = min_u64(4 * pressure->context->plan.segment_size + 2 * largest,
                                pressure->context->plan.limit / 2);
    return pressure_leaves_less_than(pressure, nearly ? headroom / 2 : headroom);
}

bool pressure_is_high(const struct pressure *pressure, bool nearly)
{
    return pressure->segments->count > 0 &&
           (disk_is_pressed(pressure, nearly) ||
            slots_fuller_than(pressure->slots, nearly ? 29 : 28) ||
            (!nearly && (pressure->ring->blocked || pressure->segments->count > MOST_SEGMENTS)));
}
