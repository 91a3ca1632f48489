/* Redis as a layer: what it keeps, and what that costs it. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "hosts.h"

FLEET_SUITE(layer);

Test(layer, gives_another_host_the_value_with_its_stored_time_ttl_and_tags)
{
    hosts_start(2);
    larder_info here;
    larder_info there;
    assert_text(fetched(a->fetcher, "k", OPTIONS(.ttl_ms = 123456)), "v1 from loader");
    assert_ok(larder_inspect(a->cache, TEXT("k"), &here));
    /* Two caches' clocks can be a tick apart, and neither keeps a time that is still to come. */
    eventually(larder_now(b->cache) >= here.stored_at_ms);
    assert_fetches(b->fetcher, "k", "v1 from 1");
    assert_ok(larder_inspect(b->cache, TEXT("k"), &there));
    cr_assert_eq(there.stored_at_ms, here.stored_at_ms);
    cr_assert_eq(there.expires_at_ms, here.stored_at_ms + 123456);
    cr_assert_eq(there.tag_count, 2);
    assert_text(there.tags[0], "of k");
    long long left_ms = ask_number("PTTL " KEY("e:k"));
    cr_assert(left_ms > 0 && left_ms <= 123456);

    unsigned uses = larder_test_hooks.network_uses;
    assert_fetches(b->fetcher, "k", "v1 from 0");
    cr_assert_eq(larder_test_hooks.network_uses, uses);
}

Test(layer, keeps_any_bytes_in_any_namespace_and_values_over_the_caches_limit)
{
    static char value[3 << 20] = {1, 0, '\r', '\n'};
    const char key[] = {0, '}', '\xff', '\xff'};
    hosts_start(2);
    larder_fetcher *here = define(a, "{x}%");
    larder_fetcher *there = define(b, "{x}%");
    for (size_t len = 0; len <= 4; len += 4) {
        larder_result result = {0};
        assert_ok(larder_fetcher_set(here, key, sizeof key, value, len, OPTIONS(TAGS("\xff"))));
        assert_ok(larder_delete_many(larder_fetcher_cache(there), &(larder_item){key, 4}, 1, NULL));
        assert_ok(larder_fetcher_get(there, key, sizeof key, &result));
        check(result.layer == 1 && result.value_len == len && !memcmp(result.value, value, len));
        free(result.value);
    }
    assert_ok(larder_fetcher_set(here, key, sizeof key, value, sizeof value, NULL));
    assert_ok(larder_fetcher_get(there, key, sizeof key, &last));
    cr_assert_eq(last.value_len, sizeof value);
    assert_ok(larder_redis_flush_prefix(a->redis, larder_fetcher_cache(here), key, sizeof key));
    assert_text(ask("KEYS *:e:*"), "");
}

Test(layer, outlasts_volatile_lru_with_every_entry_that_redis_has_kept)
{
    static char filler[40000];
    hosts_start(1);
    assert_fetches(a->fetcher, "hot", "v1 from loader");
    /* This leaves Redis only the bookkeeping to choose from, if it may. */
    ask("PERSIST " KEY("e:hot"));
    ask("CONFIG SET maxmemory-policy volatile-lru");
    ask("SETEX filler 600 %b", filler, sizeof filler);
    ask("CONFIG SET maxmemory 1");
    eventually(ask_number("EXISTS filler") == 0 && strstr(ask("SET other 1"), "OOM") != NULL);
    ask("CONFIG SET maxmemory 0");
    assert_fetches(a->fetcher, "new", "v2 from loader");
    assert_ok(larder_delete(a->cache, TEXT("hot")));
    assert_fetches(a->fetcher, "hot", "v1 from 1");

    /* The allkeys-* policies can take this. */
    ask("DEL " KEY("expiry"));
    assert_fetches(a->fetcher, "newer", "v3 from loader");
    assert_ok(larder_delete(a->cache, TEXT("hot")));
    assert_fetches(a->fetcher, "hot", "v1 from 1");
}

Test(layer, keeps_an_entrys_type)
{
    larder_metadata metadata = {1, .expires_at_ms = LARDER_NEVER, .traits = UINT32_MAX,
                                .type = LARDER_TYPE_TEXT};
    hosts_start(2);
    const larder_layer *here = larder_redis_layer(a->redis);
    const larder_layer *there = larder_redis_layer(b->redis);
    assert_ok(here->write(&(larder_place){here->self, NS, TEXT("k"), a->cache}, &metadata, "5"));
    metadata = (larder_metadata){0};
    assert_ok(there->probe(&(larder_place){there->self, NS, TEXT("k"), b->cache}, &metadata));
    cr_assert(metadata.type == LARDER_TYPE_TEXT && metadata.traits == UINT32_MAX);
}

Test(layer, shares_a_not_found)
{
    hosts_start(2);
    larder_load *load;
    larder_fetcher *here = define(a, .flags = LARDER_FETCHER_CACHE_NOT_FOUND);
    assert_status(larder_fetch_begin(here, TEXT("k"), NULL, &last, &load), LARDER_MISS);
    larder_load_not_found(load);
    assert_status(larder_fetch_commit(load, NULL), LARDER_MISS);
    assert_fetches(b->fetcher, "k", larder_strerror(LARDER_MISS));
    cr_assert(last.not_found && origin->loads == 0);
}

Test(layer, never_gets_a_value_that_is_to_stay_in_memory)
{
    hosts_start(2);
    assert_fetches(b->fetcher, "k", "v1 from loader");
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("k"), TEXT("secret"),
                                 OPTIONS(.flags = LARDER_NO_DISK)));
    assert_text(fetched(a->fetcher, "l", OPTIONS(.flags = LARDER_NO_DISK)), "v2 from loader");
    await_absent(b->cache, "k");
    assert_text(ask("KEYS *:e:*"), "");
}

Test(layer, counts_distinct_entries_and_forgets_the_tags_of_one_that_was_overwritten)
{
    hosts_start(2);
    uint64_t killed;
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("both"), TEXT("v"), OPTIONS(TAGS("t", "u"))));
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("one"), TEXT("v"), OPTIONS(TAGS("u"))));
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("moved"), TEXT("v"), OPTIONS(TAGS("t"))));
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("moved"), TEXT("w"), OPTIONS(TAGS("other"))));
    assert_ok(larder_fetcher_invalidate(b->fetcher, (const char *[]){"t", "u"}, 2, &killed));
    cr_assert_eq(killed, 2);
    assert_text(ask("KEYS *:e:*"), KEY("e:moved"));
    assert_fetches(b->fetcher, "moved", "w from 1");
    cr_assert_eq(ask_number("ZCARD " KEY("members")), 2);
}

Test(layer, has_bookkeeping_that_outlives_its_entries_and_stays_bounded)
{
    a->settings.stream_length = 10;
    hosts_start(1);
    assert_fetches(a->fetcher, "long", "v1 from loader");
    for (int i = 0; i < 120; i++) {
        const char *name = text_of("%d", i);
        assert_ok(larder_fetcher_set(a->fetcher, TEXT(name), TEXT("v"),
                                     OPTIONS(.ttl_ms = 1, TAGS(name))));
        const char *exists = text_of("EXISTS " KEY("e:%d"), i);
        while (i % 10 == 0 && ask_number(exists) != 0)
            pause_briefly(0);
    }
    cr_assert_eq(ask_number("PTTL " KEY("members")), -1);
    cr_assert_eq(ask_number("PTTL " KEY("expiry")), -1);
    cr_assert_leq(ask_number("ZCARD " KEY("members")), 50);
    cr_assert_leq(ask_number("ZCARD " KEY("expiry")), 50);
    cr_assert_eq(ask_number("XLEN " KEY("log")), 10);
    cr_assert_eq(ask_number("ZCARD " KEY("stamps")), 11);
}

/* Pruning is by chance, so the test goes on until it has happened. */
Test(layer, forgets_the_memberships_of_entries_that_redis_has_evicted)
{
    hosts_start(1);
    assert_fetches(a->fetcher, "kept", "v1 from loader");
    int written = 0;
    do {
        cr_assert_lt(written, 2000);
        assert_contains(fetched(a->fetcher, text_of("%d", written), NULL), "from loader");
        ask("DEL " KEY("e:%d"), written++);
    } while (written < 100 || ask_number("ZCARD " KEY("members")) > 100);
    cr_assert_eq(ask_number("ZCARD " KEY("expiry")), ask_number("ZCARD " KEY("members")));
    assert_ok(larder_delete(a->cache, TEXT("kept")));
    assert_fetches(a->fetcher, "kept", "v1 from 1");
}

Test(layer, takes_an_entry_that_does_not_decode_for_a_counted_miss)
{
    const char *const damages[] = {"HSET %s value vX", "HSET %s facts short", "HDEL %s tags",
                                   "HDEL %s value",    "HSET %s tags other",  "SET %s text"};
    larder_fetch_stats stats;
    hosts_start(1);
    assert_fetches(a->fetcher, "k", "v1 from loader");
    for (unsigned i = 0; i < sizeof damages / sizeof *damages; i++) {
        ask(damages[i], KEY("e:k"));
        assert_ok(larder_delete(a->cache, TEXT("k")));
        assert_fetches(a->fetcher, "k", text_of("v%u from loader", i + 2));
        assert_ok(larder_fetcher_stats(a->fetcher, &stats));
        cr_assert_eq(stats.layer_damaged_entries, i + 1);
    }
    cr_assert_eq(stats.layer_errors, 0);
    assert_ok(larder_delete(a->cache, TEXT("k")));
    assert_fetches(a->fetcher, "k", "v7 from 1");
}

Test(layer, is_refused_beside_one_that_other_hosts_could_not_reach)
{
    hosts_start(1);
    larder_layer *files;
    larder_fetcher *fetcher;
    assert_ok(larder_layer_open_directory(sandbox_path("files"), &files));
    const larder_layer *layers[] = {files, larder_redis_layer(a->redis)};
    assert_status(
        larder_fetcher_open(a->cache, &(larder_fetcher_config){NS, .layers = layers, 2}, &fetcher),
        LARDER_INVALID);
    assert_contains(larder_errmsg(a->cache), "would not reach the layer \"directory\"");
    assert_status(larder_fetcher_open(
                      a->cache,
                      &(larder_fetcher_config){NS, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET},
                      &fetcher),
                  LARDER_INVALID);
    larder_layer_close(files);
}

/* A reply that went to the wrong process or thread would be another counter's. */
static void *count_alone(void *name)
{
    larder *cache;
    require(larder_open_again(a->cache, &cache) == LARDER_OK);
    int64_t step = *(const unsigned char *)name;
    for (int64_t i = 1, value; i <= 100; i++) {
        require(larder_redis_incr(a->redis, cache, name, 1, step, NULL, &value) == LARDER_OK);
        require(value == i * step);
    }
    larder_close(cache);
    return NULL;
}

Test(layer, gives_each_forked_process_and_each_thread_its_own_replies)
{
    hosts_start(1);
    pthread_t threads[2];
    count_alone("a");
    pid_t child = child_fork();
    if (child == 0) {
        count_alone("b");
        child_exit();
    }
    cr_assert_eq(pthread_create(&threads[0], NULL, count_alone, "c"), 0);
    cr_assert_eq(pthread_create(&threads[1], NULL, count_alone, "d"), 0);
    count_alone("e");
    pthread_join(threads[0], NULL);
    pthread_join(threads[1], NULL);
    child_join(child);
}
