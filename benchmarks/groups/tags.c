/* Invalidating a tag that is on every entry of a cache, against one that is on a single entry. */
#include <err.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"

#define KEYS 100000
#define WARM_UP_CALLS 200
#define CALLS_A_ROUND 5

static void store_tagged(larder *cache, const struct key *keys, size_t count, const char *tag)
{
    cache_store(cache, keys, count, &(larder_set_options){.tags = &tag, .tag_count = 1});
}

static void store_doomed(void *client, const struct key *keys, size_t count)
{
    store_tagged(client, keys, count, "doomed");
}

static void store_spared(void *client, const struct key *keys, size_t count)
{
    store_tagged(client, keys, count, "spared");
}

static void invalidate(larder *cache, const char *tag)
{
    cache_check(cache, larder_invalidate(cache, &tag, 1, NULL));
}

/* The same writes come first whatever `doomed` is, so only their tags differ. */
static double time_invalidation(const struct server *server, uint32_t keys, uint32_t doomed)
{
    load_fill(server, doomed == keys ? store_doomed : store_spared, keys);
    load_fill(server, store_doomed, 1);

    /* Wake both ends: that costs far more than the call, and would hide any difference. */
    larder *cache = server->connect(server);
    for (int i = 0; i < WARM_UP_CALLS; i++)
        invalidate(cache, "unused");

    int64_t start = now_ns();
    invalidate(cache, "doomed");
    int64_t elapsed = now_ns() - start;

    uint32_t left = cache_count(cache, keys);
    if (left != keys - doomed)
        errx(1, "Larder: invalidating %u of %u entries left %u", doomed, keys, left);
    server->disconnect(cache);
    return (double)elapsed;
}

void group_tags(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    unsigned calls = plan->rounds * CALLS_A_ROUND;
    double on_all[MAX_ROUNDS * CALLS_A_ROUND];
    double on_one[MAX_ROUNDS * CALLS_A_ROUND];

    struct server cache = cache_start("cache", NULL);
    for (unsigned i = 0; i < calls; i++) {
        on_all[i] = time_invalidation(&cache, keys, keys);
        on_one[i] = time_invalidation(&cache, keys, 1);
    }
    cache_stop(&cache);

    report((struct figure){UNIT_NANOSECONDS, median(on_all, calls), "on one", median(on_one, calls),
                           GOAL_COST, 2},
           "a tag on %s entries", grouped(keys).text);
}
