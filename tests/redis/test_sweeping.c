/* Large removals take effect at once, and are cleaned up in slices. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "hosts.h"

FLEET_SUITE(sweeping);

/* More than a caller sweeps by itself. */
#define MANY 6000
#define MANY_COUNTERS 20000

/* Copies of the entry "model", named "0" and up, with the tag "t". Only "model" has a sound
 * checksum. */
static void stock(int count)
{
    static const char script[] = "for i = 0, ARGV[1] - 1 do "
                                 "  redis.call('COPY', KEYS[1] .. 'e:model', KEYS[1] .. 'e:' .. i) "
                                 "  for _, member in ipairs({'\\0' .. i, 't\\0' .. i}) do "
                                 "    redis.call('ZADD', KEYS[1] .. 'members', 0, member) "
                                 "    redis.call('ZADD', KEYS[1] .. 'expiry', '+inf', member) "
                                 "  end "
                                 "end";
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("model"), TEXT("old"), OPTIONS(TAGS("t"))));
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("zero"), TEXT("old"), OPTIONS(TAGS("t"))));
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("spared"), TEXT("old"), NULL));
    assert_text(ask("EVAL %s 1 " KEY("") " %d", script, count), "");
}

static void stock_counters(int count)
{
    static const char script[] = "for i = 1, ARGV[1] do "
                                 "  redis.call('SET', KEYS[1] .. 'c:n' .. i, 7) "
                                 "  redis.call('ZADD', KEYS[1] .. 'counters', '+inf', 'c:n' .. i) "
                                 "end";
    assert_text(ask("EVAL %s 1 " KEY("") " %d", script, count), "");
}

static const char *in_redis(const char *key)
{
    larder_delete(b->cache, TEXT(key));
    free(last.value);
    larder_fetcher_get(b->fetcher, TEXT(key), &last);
    return last.status == LARDER_OK ? last.value : "(miss)";
}

static void hold_relays(bool holds)
{
    relay_hold(a, holds);
    relay_hold(b, holds);
}

static void start(void)
{
    hosts_start(2);
    settle(a);
    settle(b);
    hold_relays(true);
}

static void await_sweep(void)
{
    hold_relays(false);
    eventually(ask_number("EXISTS " KEY("tombstones") " " KEY("flushes") " " KEY("births")) == 0);
}

Test(sweeping, a_large_invalidation_is_counted_and_in_effect_before_the_relays_clean_up)
{
    uint64_t killed;
    start();
    stock(MANY);
    hold_relays(false);
    settle(b);
    hold_relays(true);
    assert_ok(larder_fetcher_invalidate(b->fetcher, (const char *[]){"t"}, 1, &killed));
    cr_assert_eq(killed, MANY + 2);
    cr_assert_eq(ask_number("EXISTS " KEY("e:model") " " KEY("e:zero")), 2);
    assert_text(in_redis("model"), "(miss)");
    assert_text(in_redis("spared"), "old");
    assert_status(larder_redis_delete(b->redis, b->cache, TEXT("model")), LARDER_MISS);
    assert_ok(larder_fetcher_set(b->fetcher, TEXT("model"), TEXT("new"), OPTIONS(TAGS("t"))));

    await_sweep();
    assert_text(ask("HGET " KEY("e:model") " value"), "new");
    assert_text(in_redis("zero"), "(miss)");
    cr_assert_eq(ask_number("EVAL %s 0", "return #redis.call('KEYS', '*:e:*')"), 2);
    cr_assert_eq(ask_number("ZCARD " KEY("members")), 3);

    /* Release 1.0 is told again, and this release is not. */
    assert_text(ask("EVAL %s 1 " KEY("log"),
                    "return redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1][2]"),
                "tags t host  repeat 1");
    settle(b);
    assert_value(b->cache, "model", "new");
    assert_text(in_redis("model"), "new");
}

Test(sweeping, a_large_flush_kills_only_its_prefix_and_a_second_kills_what_came_between)
{
    start();
    stock(2 * MANY);
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("1z"), TEXT("old"), NULL));
    assert_ok(larder_redis_flush_prefix(a->redis, a->cache, TEXT("1")));
    assert_text(in_redis("1z"), "(miss)");
    assert_text(in_redis("zero"), "old");
    assert_ok(larder_fetcher_flush(a->fetcher));
    assert_text(in_redis("spared"), "(miss)");
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("zero"), TEXT("between"), NULL));
    assert_text(in_redis("zero"), "between");
    assert_ok(larder_fetcher_flush(a->fetcher));
    assert_text(in_redis("zero"), "(miss)");
    await_sweep();
    assert_text(ask("KEYS *:e:*"), "");
}

Test(sweeping, entries_with_several_of_the_tags_are_counted_once)
{
    uint64_t killed;
    start();
    for (int i = 0; i < 300; i++)
        assert_ok(larder_fetcher_set(a->fetcher, TEXT(text_of("%d", i)), TEXT("v"),
                                     i % 2 ? OPTIONS(TAGS("t", "u"))
                                           : OPTIONS(TAGS(i < 20 ? "few" : "u", "t"))));
    assert_ok(larder_fetcher_invalidate(b->fetcher, (const char *[]){"few", "t", "u"}, 3, &killed));
    cr_assert_eq(killed, 300);
    assert_text(ask("KEYS *:e:*"), "");
    cr_assert_eq(ask_number("EXISTS " KEY("tombstones") " " KEY("members") " " KEY("expiry")), 0);
}

Test(sweeping, evicted_tombstones_revive_nothing)
{
    start();
    stock(MANY);
    assert_ok(invalidate(a->fetcher, "t"));
    cr_assert_eq(ask_number("DEL " KEY("tombstones")), 1);
    assert_text(in_redis("zero"), "(miss)");
}

Test(sweeping, a_flush_of_many_counters_resets_each_once_and_outlasts_a_restart)
{
    start();
    stock_counters(MANY_COUNTERS);
    cr_assert_eq(count_on(a, "other", 3), 3);
    assert_ok(larder_redis_flush_prefix(a->redis, a->cache, TEXT("n")));
    cr_assert_eq(ask_number("EXISTS " KEY("c:n1") " " KEY("c:n10")), 2);
    cr_assert_eq(count_on(b, "n1", 1), 1);
    cr_assert_eq(count_on(b, "n1", 1), 2);
    cr_assert_eq(count_on(b, "new", 5), 5);
    ask("SAVE");
    server_kill();
    server_start();
    cr_assert_eq(count_on(b, "n10", 1), 1);

    await_sweep();
    cr_assert(count_on(a, "n1", 0) == 2 && count_on(a, "new", 0) == 5 &&
              count_on(a, "other", 0) == 3);
    cr_assert_eq(ask_number("ZCARD " KEY("counters")), 4);
}

Test(sweeping, counters_that_are_made_during_a_sweep_hide_none_from_it)
{
    start();
    stock_counters(MANY_COUNTERS);
    assert_ok(larder_redis_flush_prefix(a->redis, a->cache, TEXT("n1")));
    hold_relays(false);
    for (int i = 0; ask_number("EXISTS " KEY("flushes")) == 1; i++)
        count_on(a, text_of("a%d", i), 1);
    assert_text(ask("KEYS " KEY("c:n1*")), "");
}

/* The most commands that any one script has run, by MONITOR, since that was opened. */
static size_t longest_script(redisContext *monitor)
{
    size_t longest = 0;
    size_t run = 0;
    ask("ECHO the-end");
    for (bool is_over = false; !is_over;) {
        redisReply *line;
        check(redisGetReply(monitor, (void **)&line) == REDIS_OK);
        bool is_scripts = strstr(line->str, " lua] ") != NULL;
        check(!is_scripts || line->len < 16384, "%.200s", line->str);
        check(strstr(line->str, "\"0\" \"-1\"") == NULL, "%.200s", line->str);
        run = is_scripts ? run + 1 : 0;
        longest = run > longest ? run : longest;
        is_over = strstr(line->str, "the-end") != NULL;
        freeReplyObject(line);
    }
    redisFree(monitor);
    return longest;
}

Test(sweeping, no_script_does_work_that_grows_with_the_data)
{
    uint64_t killed;
    start();
    stock(MANY);
    stock_counters(MANY);
    redisContext *monitor = server_connect();
    freeReplyObject(redisCommand(monitor, "MONITOR"));
    assert_ok(larder_redis_flush_prefix(a->redis, a->cache, TEXT("nothing has this")));
    assert_ok(larder_fetcher_invalidate(a->fetcher, (const char *[]){"t"}, 1, &killed));
    assert_ok(larder_fetcher_flush(a->fetcher));
    await_sweep();
    cr_assert_lt(longest_script(monitor), 600);
}

Test(sweeping, a_stream_whose_length_is_lowered_shrinks_by_steps)
{
    b->settings.stream_length = 10;
    start();
    for (int i = 0; i < 600; i++)
        assert_ok(invalidate(a->fetcher, text_of("%d", i)));
    assert_ok(invalidate(b->fetcher, "t"));
    cr_assert(ask_number("XLEN " KEY("log")) > 400 && ask_number("ZCARD " KEY("stamps")) > 400);
    for (int i = 0; i < 5; i++)
        assert_ok(invalidate(b->fetcher, "t"));
    cr_assert(ask_number("XLEN " KEY("log")) == 10 && ask_number("ZCARD " KEY("stamps")) == 11);
}

Test(sweeping, the_relays_forget_what_has_expired_or_been_evicted_in_an_idle_namespace)
{
    start();
    stock(MANY);
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("brief"), TEXT("v"), OPTIONS(.ttl_ms = 1)));
    ask("EVAL %s 1 " KEY("e:") " %d", "for i = 0, ARGV[1] do redis.call('DEL', KEYS[1] .. i) end",
        MANY);
    /* Tidying comes round sooner where there is a tombstone. */
    ask("ZADD " KEY("tombstones") " 0 %b", "none", sizeof "none");
    ask("HSET " KEY("meta") " lengths ,");
    hold_relays(false);
    eventually(ask_number("ZCARD " KEY("members")) <= 6);
    assert_text(in_redis("zero"), "old");
}
