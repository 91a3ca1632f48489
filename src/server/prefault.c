#include "server/prefault.h"

#include <sys/mman.h>

#include "base/thread.h"

#define WORTH_A_THREAD (4 * MIB)
#define STRIDE MIB
#define LEAST_PAGE (4 * KIB)

/*
 * Mapping the pages is not enough under a hypervisor that shadows page tables: only a write gets
 * them ready. This one changes nothing, even if the filling has got there first.
 */
__attribute__((no_sanitize("thread"))) static void touch(uint8_t *start, uint64_t len)
{
#ifdef MADV_POPULATE_WRITE
    madvise(start, len, MADV_POPULATE_WRITE);
#endif
    for (uint64_t at = 0; at < len; at += LEAST_PAGE) {
        uint8_t untouched = 0;
        __atomic_compare_exchange_n(start + at, &untouched, 0, false, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED);
    }
}

static void *run(void *arg)
{
    struct prefault *prefault = arg;
    for (uint64_t at = 0; at < prefault->len && !prefault->stopping; at += STRIDE)
        touch(prefault->region->arena + at, min_u64(STRIDE, prefault->len - at));
    return NULL;
}

void prefault_start(struct prefault *prefault, const struct region *region, uint64_t len)
{
    *prefault = (struct prefault){.region = region, .len = min_u64(len, region->shape.arena_size)};
    prefault->started = prefault->len >= WORTH_A_THREAD &&
                        thread_start(&prefault->thread, "larder-prefault", run, prefault) == 0;
}

void prefault_stop(struct prefault *prefault)
{
    prefault->stopping = true;
    if (prefault->started)
        pthread_join(prefault->thread, NULL);
}
