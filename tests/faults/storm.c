#include "faults/storm.h"

#include <inttypes.h>
#include <stdio.h>

#define TAGS_A_CALL 50

void storm_of_tags(uint64_t first, unsigned count)
{
    char names[TAGS_A_CALL][32];
    const char *tags[TAGS_A_CALL];
    for (unsigned done = 0; done < count; done += TAGS_A_CALL) {
        size_t batch = min_u64(TAGS_A_CALL, count - done);
        for (size_t i = 0; i < batch; i++) {
            snprintf(names[i], sizeof names[i], "storm %" PRIu64, first + done + i);
            tags[i] = names[i];
        }
        is_certain(larder_invalidate(cache, tags, batch, NULL));
        tally->storm_tags += batch;
    }
}

void storm(uint64_t *random)
{
    uint64_t first = 0;
    unsigned count = 1 + (unsigned)random_below(random, MOST_STORM_TAGS);
    for (uint64_t rounds = 1 + random_below(random, 3); rounds > 0; rounds--) {
        if (random_below(random, 2) == 0)
            first = random_next(random) / 2;
        storm_of_tags(first, count);
        if (random_below(random, 2) == 0)
            is_certain(larder_flush_prefix(cache, TEXT(text_of("storm %" PRIu64, first))));
    }
}
