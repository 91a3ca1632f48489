#include "storm.h"

#include <stdio.h>
#include <stdlib.h>

#define KEYS 3

static struct world {
    atomic_uint truth[KEYS];
    atomic_bool is_over;
} * world;

static const char *const keys[KEYS] = {"0", "1", "2"};

static void load_truth(larder_load *load, void *arg)
{
    (void)arg;
    char value[16];
    snprintf(value, sizeof value, "%u ", world->truth[*(const char *)load->key - '0']);
    if (value[0] % 2 == 0)
        pause_briefly(0);
    larder_load_tag(load, load->key);
    larder_load_value(load, TEXT(value));
}

_Noreturn static void read_until_over(struct host *host, larder_fetcher *fetcher, uint64_t random)
{
    while (!world->is_over) {
        const char *key = keys[random_below(&random, KEYS)];
        uint64_t choice = random_below(&random, 8);
        if (choice < 2)
            larder_delete(host->cache, TEXT(key));
        fetched(fetcher, key, OPTIONS(.flags = choice == 2 ? LARDER_FETCH_REFRESH : 0));
        require(last.status == LARDER_OK);
        if (choice > 3)
            pause_briefly(0);
    }
    child_exit();
}

static larder_status tell_fleet(struct host *host, const char *key, unsigned truth, uint64_t way)
{
    char value[16];
    snprintf(value, sizeof value, "%u ", truth);
    switch (way) {
    case 0:
        return larder_fetcher_set(host->fetcher, TEXT(key), TEXT(value), OPTIONS(TAGS(key)));
    case 1: {
        larder_status status = larder_fetcher_delete(host->fetcher, TEXT(key));
        return status == LARDER_MISS ? LARDER_OK : status;
    }
    case 2:
        return larder_redis_flush_prefix(host->redis, host->cache, TEXT(key));
    default:
        return invalidate(host->fetcher, key);
    }
}

void storm_run(unsigned host_count, bool (*upset)(int round))
{
    uint64_t random = 1;
    pid_t readers[6];
    larder_fetcher *fetchers[6];
    check(host_count >= 2 && host_count <= 3);
    world = shared_memory(sizeof *world);
    for (unsigned i = 0; i < 2 * host_count; i++) {
        fetchers[i] = define(&a[i % host_count], .loader = load_truth,
                             .flags = i < host_count ? LARDER_FETCHER_ONE_LOAD_PER_FLEET : 0);
        if ((readers[i] = child_fork()) == 0)
            read_until_over(&a[i % host_count], fetchers[i], i);
    }
    bool goes_on = true;
    for (int round = 0; goes_on; round++) {
        for (int change = 0; change < 4; change++) {
            uint64_t key = random_below(&random, KEYS);
            struct host *host = &a[random_below(&random, host_count)];
            unsigned truth = ++world->truth[key];
            eventually(tell_fleet(host, keys[key], truth, random_below(&random, 4)) == LARDER_OK);
        }
        goes_on = upset(round);
        for (unsigned i = 0; i < host_count; i++) {
            settle(&a[i]);
            for (unsigned key = 0; key < KEYS; key++)
                check(fetches(fetchers[i], keys[key], text_of("%u ", world->truth[key])),
                      "round %d, host %u: %s, not %u", round, i, described(&last),
                      world->truth[key]);
        }
    }
    world->is_over = true;
    for (unsigned i = 0; i < 2 * host_count; i++)
        child_join(readers[i]);
}
