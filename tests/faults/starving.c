#include "faults/starving.h"

#include <stdio.h>
#include <unistd.h>

atomic_uint edition;

void fill(char value[VALUE_LEN], const char *key, unsigned of_edition)
{
    memset(value, '.', VALUE_LEN);
    snprintf(value, VALUE_LEN, "%s %u", key, of_edition);
}

bool is_edition(const void *value, size_t len, const char *key, unsigned of_edition)
{
    char expected[VALUE_LEN];
    fill(expected, key, of_edition);
    return bytes_equal((struct bytes){value, len}, (struct bytes){expected, VALUE_LEN});
}

void start_primary(enum place place)
{
    config.memory = 4 * MIB;
    config.max_entries = 0;
    config.disk = LARDER_DISK_OFF;
    if (place == IN_STANDALONE)
        cache = cache_open(&(larder_options){.config = &config, .start = LARDER_START_THREAD});
    else
        serve();
}

void assert_no_flight_is_left(void)
{
    eventually(stats_of(cache).flights == 0 && stats_of(cache).flight_waiters == 0);
}

void starve(enum place place, errand_fn *errand)
{
    /* A primary that can allocate nothing answers no one, which is a timeout like any other. */
    for (int lasting = 0; lasting <= (place == IN_WORKER); lasting++) {
        bool struck = true;
        unsigned spared = 0;
        for (; struck; spared++) {
            /* A new primary has yet to allocate most of its buffers. */
            if (place == IN_PRIMARY)
                restart(CRASH);
            unsigned descriptors = descriptor_count(getpid());
            edition += 2;
            struck = errand(place == IN_PRIMARY ? ITS_CHILDREN : THIS_PROCESS, spared, lasting);
            eventually(descriptor_count(getpid()) <= descriptors);
        }
        cr_assert_gt(spared, 5);
    }
}

void starve_everywhere(errand_fn *errand)
{
    start_primary(IN_WORKER);
    starve(IN_WORKER, errand);
    starve(IN_PRIMARY, errand);
    end(STOP);
    start_primary(IN_STANDALONE);
    starve(IN_STANDALONE, errand);
    larder_close(cache);
    cache = NULL;
}

bool is_done(larder *handle, larder_status status)
{
    if (status == LARDER_CHANGED)
        check(famine_has_struck());
    return status != LARDER_CHANGED && judged(handle, status) == LARDER_OK;
}
