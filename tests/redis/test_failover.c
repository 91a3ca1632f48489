/* A master and its replica, switched by hand or by Sentinels. */
#include <signal.h>
#include <stdio.h>

#include "storm.h"

FLEET_SUITE(failover);

static struct node *master;
static struct node *replica;
static struct node *sentinel;

static void await_replica(void)
{
    static int count;
    tell(master, "SET mark %d", ++count);
    eventually(strcmp(tell(replica, "GET mark"), text_of("%d", count)) == 0);
}

/* ---- By hand -------------------------------------------------------------------------------- */

static void start_with_an_entry(const char *config)
{
    master = node_start(config);
    replica = node_start("");
    hosts_start_at(2, text_of("redis://127.0.0.1:%d", master->port));
    assert_fetches(a->fetcher, "k", "v1 from loader");
    assert_fetches(b->fetcher, "k", "v1 from 1");
    settle(b);
}

/* The master ends as it began, in the same run, but without the invalidation. */
static void fail_over_and_back(void)
{
    node_follow(replica, master);
    await_replica();
    tell(replica, "REPLICAOF NO ONE");
    relay_hold(a, true);
    relay_hold(b, true);
    assert_ok(invalidate(a->fetcher, "all"));
    node_follow(master, replica);
    tell(master, "REPLICAOF NO ONE");
    assert_text(tell(master, "EXISTS " KEY("e:k")), "1");
}

static void assert_not_revived(void)
{
    assert_fetches(a->fetcher, "k", "v2 from loader");
    relay_hold(b, false);
    eventually(fetches(b->fetcher, "k", "v2 from 1"));
}

Test(failover, a_fail_back_revives_nothing_even_on_a_connection_that_outlived_it)
{
    start_with_an_entry("");
    fail_over_and_back();
    assert_not_revived();
}

Test(failover, nor_does_one_whose_former_replication_id_redis_has_forgotten)
{
    start_with_an_entry("repl-backlog-ttl 1\n");
    fail_over_and_back();
    eventually(strstr(tell(master, "INFO replication"), "master_replid2:0000000000") != NULL);
    assert_not_revived();
}

Test(failover, a_replica_that_comes_and_goes_costs_no_entry)
{
    start_with_an_entry("repl-backlog-ttl 1\n");
    node_follow(replica, master);
    assert_ok(larder_delete(a->cache, TEXT("k")));
    assert_fetches(a->fetcher, "k", "v1 from 1");
    tell(replica, "REPLICAOF NO ONE");
    eventually(strstr(tell(master, "INFO replication"), "repl_backlog_active:0") != NULL);
    assert_ok(larder_delete(a->cache, TEXT("k")));
    assert_fetches(a->fetcher, "k", "v1 from 1");
    settle(b);
    assert_fetches(b->fetcher, "k", "v1 from 0");
}

Test(failover, a_demoted_master_serves_no_entry)
{
    start_with_an_entry("");
    node_follow(replica, master);
    await_replica();
    tell(replica, "REPLICAOF NO ONE");
    relay_hold(a, true);
    node_follow(master, replica);
    assert_ok(larder_delete(a->cache, TEXT("k")));
    assert_fetches(a->fetcher, "k", "v2 from loader");
    await_breaker(b);
    assert_contains(complaint_of(b), "READONLY");
}

/* ---- By Sentinels --------------------------------------------------------------------------- */

static const char *watching(struct node *node, const char *more)
{
    return text_of("sentinel monitor main 127.0.0.1 %d 1\n"
                   "sentinel down-after-milliseconds main 30000\n"
                   "sentinel failover-timeout main 30000\n%s",
                   node->port, more);
}

static void start_watched(void)
{
    master = node_start("");
    replica = node_start("");
    node_follow(replica, master);
    sentinel = sentinel_start(watching(master, ""));
    hosts_start_at(2, text_of("redis+sentinel://127.0.0.1:%d/main/2", sentinel->port));
}

static bool is_named(struct node *node)
{
    return strstr(tell(sentinel, "SENTINEL get-master-addr-by-name main"),
                  text_of(" %d", node->port)) != NULL;
}

static bool has_moved_to(struct host *host, struct node *node)
{
    return has_logged(host, text_of("the master is now 127.0.0.1 port %d", node->port));
}

Test(failover, hosts_follow_the_sentinels_from_a_dead_master_with_their_counters)
{
    start_watched();
    assert_fetches(b->fetcher, "k", "v1 from loader");
    cr_assert_eq(count_on(a, "c", 5), 5);
    await_replica();
    tell(replica, "REPLICAOF 127.0.0.1 %d", replica->port);
    relay_hold(b, true);
    assert_ok(invalidate(a->fetcher, "all"));
    process_signal(master->pid, SIGKILL);
    relay_hold(b, false);
    await_breaker(a);
    tell(replica, "REPLICAOF NO ONE");
    tell(sentinel, "SENTINEL REMOVE main");
    tell(sentinel, "SENTINEL MONITOR main 127.0.0.1 %d 1", replica->port);

    settle(a);
    settle(b);
    assert_fetches(a->fetcher, "k", "v2 from loader");
    assert_fetches(b->fetcher, "k", "v2 from 1");
    cr_assert_eq(count_on(b, "c", 1), 6);
}

Test(failover, a_change_that_a_deposed_master_took_reaches_the_hosts_that_had_moved)
{
    start_watched();
    assert_fetches(a->fetcher, "k", "v1 from loader");
    settle(a);
    /* Host b has a Sentinel that knows of the failover, and host a has one that does not. */
    host_stop(b, SIGTERM);
    struct node *other = sentinel_start(watching(replica, ""));
    tell(replica, "REPLICAOF NO ONE");
    snprintf(b->url, sizeof b->url, "redis+sentinel://127.0.0.1:%d/main/2", other->port);
    host_start(b);
    eventually(larder_redis_delete(b->redis, b->cache, TEXT("other")) == LARDER_MISS);
    assert_fetches(b->fetcher, "k", "v2 from loader");
    cr_assert_eq(count_on(b, "c", 1), 1);
    assert_ok(invalidate(a->fetcher, "all"));
    assert_fetches(b->fetcher, "k", "v2 from 0");

    tell(sentinel, "SENTINEL REMOVE main");
    tell(sentinel, "SENTINEL MONITOR main 127.0.0.1 %d 1", replica->port);
    await_absent(b->cache, "k");
    assert_fetches(b->fetcher, "k", "v3 from loader");
    cr_assert_eq(count_on(a, "c", 1), 2);
}

static bool fail_over_twice(int round)
{
    static int failovers;
    static int calm_rounds;
    struct node *next = failovers == 1 ? replica : master;
    if (failovers > 0 && !(is_named(next) && has_moved_to(a, next) && has_moved_to(b, next)))
        return true;
    if (failovers == 2)
        return ++calm_rounds < 3;
    /* The Sentinel would wait many seconds before it did this, and then before it noticed. */
    if (failovers == 1 && strstr(tell(master, "INFO replication"), "role:master") != NULL) {
        node_follow(master, replica);
        tell(sentinel, "SENTINEL RESET main");
    }
    if (round > 2)
        failovers += strcmp(tell(sentinel, "SENTINEL FAILOVER main"), "OK") == 0;
    return true;
}

Test(failover, a_storm_through_two_failovers_leaves_no_older_value)
{
    start_watched();
    storm_run(2, fail_over_twice);
}

Test(failover, sentinels_that_are_dead_or_know_nothing_are_passed_over_and_none_is_needed_later)
{
    master = node_start("requirepass word\n");
    struct node *dead = sentinel_start("");
    struct node *ignorant = sentinel_start("");
    sentinel = sentinel_start(watching(master, "requirepass word\nsentinel auth-pass main word\n"));
    process_signal(dead->pid, SIGKILL);
    hosts_start_at(2, text_of("redis+sentinel://:word@127.0.0.1:%d,127.0.0.1:%d,127.0.0.1:%d/main",
                              dead->port, ignorant->port, sentinel->port));
    process_signal(sentinel->pid, SIGKILL);
    eventually(has_logged(b, "no Sentinel names the master"));
    assert_fetches(a->fetcher, "k", "v1 from loader");
    assert_fetches(b->fetcher, "k", "v1 from 1");
    assert_ok(invalidate(a->fetcher, "all"));
    await_absent(b->cache, "k");
}

Test(failover, sentinels_may_have_a_password_of_their_own)
{
    char path[128];
    snprintf(path, sizeof path, "%s", sandbox_path("password"));
    FILE *file = fopen(path, "we");
    check(file != NULL && fputs("theirs\n", file) >= 0 && fclose(file) == 0);
    master = node_start("");
    sentinel = sentinel_start(watching(master, "requirepass theirs\n"));
    a->settings.sentinel_password_file = path;
    hosts_start_at(2, text_of("redis+sentinel://127.0.0.1:%d/main", sentinel->port));
    cr_assert_eq(count_on(a, "c", 1), 1);
    assert_contains(complaint_of(b), "NOAUTH");
}

Test(failover, a_wrong_name_a_replica_for_a_master_and_a_sentinel_for_a_server_are_named)
{
    master = node_start("");
    replica = node_start("");
    node_follow(replica, master);
    sentinel = sentinel_start(watching(replica, ""));
    snprintf(a->url, sizeof a->url, "redis+sentinel://127.0.0.1:%d/other", sentinel->port);
    snprintf(b->url, sizeof b->url, "redis+sentinel://127.0.0.1:%d/main", sentinel->port);
    snprintf(c->url, sizeof c->url, "redis://127.0.0.1:%d", sentinel->port);
    hosts_start(3);
    assert_contains(complaint_of(a), "knows no such master");
    assert_contains(complaint_of(b), "it is a replica");
    assert_contains(complaint_of(c), "use redis+sentinel://");
}
