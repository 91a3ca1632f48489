/* What release 1.0 left in Redis, and its ACL rule. */
#include <stdio.h>
#include <stdlib.h>

#include "hosts.h"

FLEET_SUITE(upgrade);

#define HOUR_MS 3600000

/* As it wrote them for the key "k", with the tag "t" and the value "old". */
static const char facts[] = "\x01\x00\x00\x00\x00\x00\x00\x00\xf6\x04\x2c\xa9\xa2\x01\x00\x00"
                            "\x76\xf3\x62\xa9\xa2\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00"
                            "\x03\x00\x00\x00\x00\x00\x00\x00\x40\xbf\xc8\x8c\x7a\xa0\x3c\x0f"
                            "\x54\x08\x48\xf7\x30\x02\xa6\xe6";

static void leave_what_1_0_would(void)
{
    char run_id[64];
    check(sscanf(strstr(ask("INFO server"), "\nrun_id:"), "\nrun_id:%63s", run_id) == 1);
    ask("SADD larder:{%%namespaces}:names " NS);
    ask("XADD larder:{%%namespaces}:log * namespace " NS);
    ask("HSET " KEY("meta") " run %s epoch 1700000000000000 number 0", run_id);
    ask("ZADD " KEY("stamps") " -1 %s", "");
    ask("HSET " KEY("e:k") " tags %b facts %b value old", "t", sizeof "t", facts, sizeof facts - 1);
    ask("ZADD " KEY("members") " 0 %b 0 %b", "\0k", (size_t)2, "t\0k", (size_t)3);
    ask("ZADD " KEY("expiry") " +inf %b +inf %b", "\0k", (size_t)2, "t\0k", (size_t)3);
    ask("PEXPIRE " KEY("members") " %d", HOUR_MS);
    ask("PEXPIRE " KEY("expiry") " %d", HOUR_MS);
    ask("MSET " KEY("c:c") " 41 " KEY("c:d") " 7");
    ask("ZADD " KEY("counters") " +inf c:c +inf c:d");
    /* A fixed window in which three permits have been taken. */
    ask("EVAL %s 1 " KEY("l:0:3600000:l"),
        "local now = redis.call('TIME')[1] * 1000 "
        "redis.call('SET', KEYS[1], cmsgpack.pack({now, now, 3}), 'PX', 3600000)");
}

static larder_status read_old_entry(larder_metadata *metadata)
{
    const larder_layer *layer = larder_redis_layer(a->redis);
    void *value = NULL;
    larder_status status =
        layer->read(&(larder_place){layer->self, NS, TEXT("k"), a->cache}, metadata, &value);
    check(status != LARDER_OK || memcmp(value, "old", 3) == 0);
    free(value);
    return status;
}

Test(upgrade, entries_counters_and_limiters_go_on_and_can_be_removed)
{
    larder_metadata metadata;
    larder_decision decision;
    uint64_t killed;
    leave_what_1_0_would();
    hosts_start(1);
    assert_ok(read_old_entry(&metadata));
    cr_assert(metadata.type == 0 && metadata.tag_count == 1);
    cr_assert_eq(count_on(a, "c", 1), 42);
    assert_ok(larder_redis_limit(a->redis, a->cache, TEXT("l"), &(larder_rate){5, HOUR_MS}, NULL,
                                 &decision));
    cr_assert_eq(decision.remaining, 1);
    assert_fetches(a->fetcher, "new", "v1 from loader");
    cr_assert_eq(ask_number("PTTL " KEY("expiry")), -1);
    assert_text(ask("HGET " KEY("meta") " epoch"), "1700000000000000");

    assert_ok(larder_redis_invalidate(a->redis, a->cache, (const char *[]){"t"}, 1, &killed));
    cr_assert_eq(killed, 1);
    assert_status(read_old_entry(&metadata), LARDER_MISS);
    assert_ok(larder_redis_flush_prefix(a->redis, a->cache, TEXT("d")));
    cr_assert(count_on(a, "d", 1) == 1 && count_on(a, "c", 1) == 43);
}

Test(upgrade, a_server_that_has_been_a_replica_since_keeps_the_counters_and_no_entry)
{
    larder_metadata metadata;
    leave_what_1_0_would();
    ask("REPLICAOF 127.0.0.1 %d", server_listen());
    ask("REPLICAOF NO ONE");
    hosts_start(1);
    assert_status(read_old_entry(&metadata), LARDER_MISS);
    cr_assert_eq(count_on(a, "c", 1), 42);
}

Test(upgrade, the_old_acl_rule_is_enough_for_one_server)
{
    uint64_t killed;
    leave_what_1_0_would();
    assert_text(
        ask("ACL SETUSER larder on >word ~larder:* +select +info +client|id +client|list +eval "
            "+evalsha +time +get +set +del +unlink +exists +incrby +pexpire +pttl +hget +hmget "
            "+hset +sadd +srem +sismember +smembers +xadd +xrange +xread +zadd +zcard +zscore "
            "+zmscore +zrandmember +zrange +zrangebylex +zrangebyscore +zrem +zremrangebylex "
            "+zremrangebyrank +zremrangebyscore"),
        "OK");
    snprintf(a->url, sizeof a->url, "unix://larder:word@%s", a->link);
    hosts_start(1);
    assert_fetches(define(a, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET), "new", "v1 from loader");
    cr_assert_gt(ask_number("PTTL " KEY("members")), LARDER_MAX_DURATION_MS);
    for (int i = 0; i < 4500; i++)
        assert_ok(
            larder_fetcher_set(a->fetcher, TEXT(text_of("%d", i)), TEXT("v"), OPTIONS(TAGS("t"))));
    assert_ok(larder_redis_invalidate(a->redis, a->cache, (const char *[]){"t"}, 1, &killed));
    cr_assert_eq(killed, 4501);
    assert_ok(larder_redis_flush_all(a->redis, a->cache));
    cr_assert_eq(count_on(a, "c", 1), 1);
}
