/* Other ways of reading, each against a plain get. */
#include <err.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"

#define MANY_KEYS 1000000
#define KEYS 100000
#define GROUP 32

static void get_many(void *client, const struct key *keys, size_t count)
{
    struct value values[GROUP];
    larder_read reads[GROUP];
    for (const struct key *key = keys; key < keys + count; key += GROUP) {
        size_t group = count - (size_t)(key - keys) < GROUP ? count - (size_t)(key - keys) : GROUP;
        for (size_t i = 0; i < group; i++)
            reads[i] = (larder_read){&key[i], KEY_SIZE, &values[i], VALUE_SIZE};
        cache_check(client, larder_get_many(client, reads, group));
        for (size_t i = 0; i < group; i++) {
            if (reads[i].status != LARDER_OK ||
                !value_matches(&values[i], reads[i].value_len, &key[i]))
                errx(1, "Larder: get-many %.*s: wrong value", KEY_SIZE, key[i].bytes);
        }
    }
}

static void compare_many(const struct plan *plan)
{
    uint32_t keys = MANY_KEYS / plan->shrink;
    struct server cache = cache_start_filled("cache", cache_set_batched, keys);
    struct load loads[] = {load_of_reads(&cache, get_many, keys),
                           load_of_reads(&cache, cache_get, keys)};
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(&cache);
    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "larder_get", got[1].latency_ns,
                           GOAL_ADVANTAGE, 2},
           "get-many of %d, %s keys", GROUP, grouped(keys).text);
}

static void set_with_tags(void *client, const struct key *keys, size_t count)
{
    static const char *const tags[] = {"account:7", "project:42", "products"};
    cache_store(client, keys, count,
                &(larder_set_options){.tags = tags, .tag_count = COUNT_OF(tags)});
}

static void compare_tagged(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server tagged = cache_start_filled("tagged", set_with_tags, keys);
    struct server plain = cache_start_filled("plain", cache_set_batched, keys);
    struct load loads[] = {load_of_reads(&tagged, cache_get, keys),
                           load_of_reads(&plain, cache_get, keys)};
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(&plain);
    cache_stop(&tagged);
    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "untagged", got[1].latency_ns,
                           GOAL_COST, 1.3},
           "three tags, %s keys", grouped(keys).text);
}

static void write_other_keys(const struct load *load, void *client)
{
    static uint32_t next;
    struct key key = key_of(load->keys + next++ % load->keys);
    cache_set(client, &key, 1);
}

static void compare_disturbed(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server cache = cache_start_filled("cache", cache_set_batched, 2 * keys);
    struct server second = cache_start_filled("buffered", cache_set_batched, 2 * keys);
    struct server buffered = cache_buffered(&second);
    struct load loads[] = {load_of_reads(&cache, cache_get, keys),
                           load_of_reads(&buffered, cache_get, keys),
                           load_of_reads(&cache, cache_get, keys)};
    loads[1].disturbance = loads[2].disturbance = write_other_keys;
    for (size_t i = 0; i < COUNT_OF(loads); i++)
        loads[i].is_on_cpu_clock = true;
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(&second);
    cache_stop(&cache);
    for (size_t i = 1; i < COUNT_OF(loads); i++)
        report((struct figure){UNIT_NANOSECONDS, got[i].latency_ns, "alone", got[0].latency_ns,
                               GOAL_COST, 1.3},
               "CPU time beside %s", i == 1 ? "buffered writes" : "socket writes");
}

void group_reads(const struct plan *plan)
{
    if (plan_includes(plan, "get-many"))
        compare_many(plan);
    if (plan_includes(plan, "three tags"))
        compare_tagged(plan);
    if (plan_includes(plan, "CPU time beside writes"))
        compare_disturbed(plan);
}
