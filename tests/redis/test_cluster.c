/* A Cluster of two shards. NS is on the first; OTHER and the list of namespaces are on the second.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "storm.h"

FLEET_SUITE(cluster);

#define OTHER "{other}"
#define IMPATIENT_MS 500

/* No node is ever given up on by the others: the tests say when one fails over. */
#define CONFIG "cluster-enabled yes\ncluster-node-timeout 60000\ncluster-require-full-coverage no\n"

static struct node *first;
static struct node *second;
static int slot; /* NS's */

static const char *id_of(struct node *node)
{
    return text_of("%s", tell(node, "CLUSTER MYID"));
}

static struct node *start_node(void)
{
    struct node *node = node_start(CONFIG);
    assert_text(tell(node, manuals_acl_rule()), "OK");
    return node;
}

static bool is_whole(struct node *node)
{
    const char *info = tell(node, "CLUSTER INFO");
    return strstr(info, "cluster_state:ok") && strstr(info, "cluster_slots_ok:16384");
}

static void form(void)
{
    first = start_node();
    second = start_node();
    slot = (int)strtol(tell(first, "CLUSTER KEYSLOT " KEY("")), NULL, 10);
    node_add_slots(first, slot, slot + 1);
    node_add_slots(second, 0, slot);
    node_add_slots(second, slot + 1, 16384);
    tell(first, "CLUSTER SET-CONFIG-EPOCH 1");
    tell(second, "CLUSTER SET-CONFIG-EPOCH 2");
    tell(first, "CLUSTER MEET 127.0.0.1 %d", second->port);
    eventually(is_whole(first) && is_whole(second));
}

/* Each host knows of one node, and not the same. */
static void start_hosts(void)
{
    snprintf(a->url, sizeof a->url, "redis://larder:PASSWORD@127.0.0.1:%d", first->port);
    snprintf(b->url, sizeof b->url, "redis://larder:PASSWORD@127.0.0.1:%d", second->port);
    hosts_start(2);
}

static struct node *add_replica_of_first(void)
{
    struct node *replica = start_node();
    tell(replica, "CLUSTER MEET 127.0.0.1 %d", first->port);
    tell(replica, "CLUSTER MEET 127.0.0.1 %d", second->port);
    eventually(strcmp(tell(replica, "CLUSTER REPLICATE %s", id_of(first)), "OK") == 0);
    eventually(strstr(tell(replica, "INFO replication"), "master_link_status:up") != NULL);
    eventually(is_whole(replica));
    const char *id = id_of(replica);
    eventually(strstr(tell(second, "CLUSTER NODES"), id) != NULL);
    return replica;
}

static void begin_move(struct node *from, struct node *to)
{
    assert_text(tell(to, "CLUSTER SETSLOT %d IMPORTING %s", slot, id_of(from)), "OK");
    assert_text(tell(from, "CLUSTER SETSLOT %d MIGRATING %s", slot, id_of(to)), "OK");
}

static void move_keys(struct node *from, struct node *to)
{
    for (const char *key; *(key = tell(from, "CLUSTER GETKEYSINSLOT %d 1", slot)) != '\0';)
        tell(from, "MIGRATE 127.0.0.1 %d %s 0 20000", to->port, text_of("%s", key));
}

static void end_move(struct node *from, struct node *to)
{
    move_keys(from, to);
    assert_text(tell(to, "CLUSTER SETSLOT %d NODE %s", slot, id_of(to)), "OK");
    tell(from, "CLUSTER SETSLOT %d NODE %s", slot, id_of(to));
}

/* A shard that loses its last slot would make itself a replica. */
static void form_for_moving(void)
{
    form();
    tell(first, "CONFIG SET cluster-allow-replica-migration no");
}

static void assert_works(const char *ns, const char *key)
{
    larder_fetcher *here = define(a, ns, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET);
    larder_fetcher *there = define(b, ns);
    assert_contains(fetched(here, key, NULL), "from loader");
    assert_contains(fetched(there, key, NULL), "from 1");
    assert_ok(invalidate(here, "all"));
    await_absent(larder_fetcher_cache(there), key);
}

Test(cluster, any_nodes_url_reaches_every_namespace_on_its_own_shard)
{
    larder *plain;
    form();
    start_hosts();
    assert_works(NS, "k");
    assert_works(OTHER, "k");
    assert_text(tell(first, "EXISTS " KEY("meta")), "1");
    assert_text(tell(second, "EXISTS larder:{%%7Bother%%7D}:meta"), "1");
    cr_assert(count_on(a, "c", 1) == 1 && count_on(b, "c", 1) == 2);

    /* Host b learns of this namespace only from the list. */
    assert_ok(larder_open_namespace(b->cache, "plain", &plain));
    put(plain, "k", "v", 0);
    assert_status(larder_fetcher_delete(define(a, "plain"), TEXT("k")), LARDER_MISS);
    await_absent(plain, "k");
    larder_close(plain);

    assert_ok(larder_open_namespace(b->cache, "local", &plain));
    put(plain, "k", "v", 0);
    assert_ok(larder_redis_flush_all(a->redis, a->cache));
    await_absent(plain, "k");
    cr_assert_eq(count_on(b, "c", 1), 1);
    larder_close(plain);
    cr_assert_not(has_logged(a, "cannot be used") || has_logged(b, "cannot be used"));
    cr_assert_null(strstr(tell(first, "INFO errorstats"), "CROSSSLOT"));
}

Test(cluster, a_limiter_follows_ask_and_a_counter_waits_for_its_slot_to_arrive)
{
    larder_rate rate = {5, TTL_MS};
    larder_decision decision;
    form_for_moving();
    start_hosts();
    cr_assert_eq(count_on(a, "c", 1), 1);
    assert_ok(larder_redis_limit(a->redis, a->cache, TEXT("l"), &rate, NULL, &decision));
    begin_move(first, second);
    move_keys(first, second);
    assert_ok(larder_redis_limit(b->redis, b->cache, TEXT("l"), &rate, NULL, &decision));
    cr_assert_eq(decision.remaining, 3);
    assert_works(OTHER, "k");

    pid_t counter = child_fork();
    if (counter == 0) {
        require(larder_redis_incr(b->redis, b->cache, TEXT("c"), 1, NULL, NULL) == LARDER_OK);
        child_exit();
    }
    tell(second, "CONFIG RESETSTAT");
    eventually(strstr(tell(second, "INFO errorstats"), "TRYAGAIN") != NULL);
    end_move(first, second);
    child_join(counter);
    cr_assert_eq(count_on(a, "c", 1), 3);
    settle(a);
    settle(b);
    assert_works(NS, "k");
}

static struct node *standby;

static bool reshard_and_fail_over(int round)
{
    cr_assert(round > 8 || count_on(&a[round % 2], "c", 1) == round + 1);
    if (round == 3 || round == 6) {
        struct node *from = round == 3 ? first : second;
        struct node *to = round == 3 ? second : first;
        begin_move(from, to);
        end_move(from, to);
    }
    if (round == 8)
        standby = add_replica_of_first();
    /* The replica misses the changes of the rounds in between. */
    if (round == 9) {
        process_signal(standby->pid, SIGSTOP);
        tell(first, "CLIENT KILL TYPE replica");
    }
    if (round == 12) {
        process_signal(first->pid, SIGKILL);
        process_signal(standby->pid, SIGCONT);
        assert_text(tell(standby, "CLUSTER FAILOVER TAKEOVER"), "OK");
    }
    return round < 16;
}

Test(cluster, a_storm_through_a_resharding_and_a_failover_leaves_no_older_value)
{
    form_for_moving();
    start_hosts();
    storm_run(2, reshard_and_fail_over);
    cr_assert_eq(count_on(a, "c", 0), 9);
}

Test(cluster, a_shard_that_hangs_holds_up_only_its_own_namespaces)
{
    form();
    a->settings.command_timeout_ms = IMPATIENT_MS;
    a->settings.max_stale_ms = 2000;
    start_hosts();
    larder_fetcher *elsewhere = define(a, OTHER);
    assert_fetches(a->fetcher, "k", "v1 from loader");
    settle(a);
    process_signal(first->pid, SIGSTOP);
    await_breaker(a);
    assert_contains(complaint_of(a), text_of("port %d: it did not answer in time", first->port));

    /* A new worker finds the other shard, though its URL names the one that hangs. */
    larder_redis *fresh;
    larder *cache = larder_fetcher_cache(elsewhere);
    assert_ok(larder_redis_open(a->cache, &fresh));
    eventually(larder_redis_incr(fresh, cache, TEXT("c"), 1, NULL, NULL) == LARDER_OK);
    larder_redis_close(fresh);
    assert_contains(fetched(elsewhere, "kept", NULL), "from loader");
    assert_contains(fetched(define(b, OTHER), "gone", NULL), "from loader");
    assert_contains(fetched(elsewhere, "gone", NULL), "from");
    assert_ok(invalidate(define(b, OTHER), "of gone"));
    await_absent(cache, "gone");
    await_absent(a->cache, "k");
    assert_ok(larder_has(cache, TEXT("kept")));

    process_signal(first->pid, SIGCONT);
    settle(a);
}

Test(cluster, a_new_namespace_works_without_the_shard_that_lists_them)
{
    form();
    start_hosts();
    process_signal(second->pid, SIGKILL);
    eventually(has_logged(a, "cannot be used") && has_logged(b, "cannot be used"));
    assert_works(NS, "k");
}

Test(cluster, a_url_may_name_several_nodes_but_not_several_servers_that_are_no_cluster)
{
    form();
    struct node *dead = node_start("");
    process_signal(dead->pid, SIGKILL);
    int alone = server_listen();
    snprintf(a->url, sizeof a->url, "redis://127.0.0.1:%d,127.0.0.1:%d/0", dead->port,
             second->port);
    snprintf(b->url, sizeof b->url, "redis://127.0.0.1:%d,127.0.0.1:%d", dead->port, alone);
    hosts_start(2);
    cr_assert_eq(count_on(a, "c", 1), 1);
    assert_contains(complaint_of(b), "it is in no Cluster");
}

static void assert_routes(const char *given, const char *expected)
{
    char *routes = larder_test_routes(TEXT(given));
    assert_text(routes != NULL ? routes : "(refused)", expected);
    free(routes);
}

Test(cluster, routes_are_read_with_replicas_and_unnamed_hosts_and_refused_out_of_range)
{
    assert_routes("*2\r\n"
                  "*4\r\n:0\r\n:9\r\n*2\r\n$3\r\n::1\r\n:7\r\n*2\r\n$1\r\nr\r\n:8\r\n"
                  "*3\r\n:10\r\n:16383\r\n*2\r\n$-1\r\n:9\r\n",
                  "::1 7 0-9\nr 8\nasked 9 10-16383\n");
    assert_routes("*1\r\n*3\r\n:0\r\n:16384\r\n*2\r\n$1\r\nh\r\n:7\r\n", "(refused)");
    assert_routes("*1\r\n:1\r\n", "(refused)");
    assert_routes("h 1 0-0 5-9\ng 2 1-4\n", "h 1 0-0 5-9\ng 2 1-4\n");
    const char *const bad[] = {"h", "h 1", "h 0\n", "h 1 9-5\n", "h 1 5\n", "h 1 0-99999\n", "\n"};
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        assert_routes(bad[i], "(refused)");
}
