/* What the manual says of Redis's side: the commands, the keys and their slots, and the example. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "hosts.h"
#include "page.h"

FLEET_SUITE(layout);

static void use_everything(void)
{
    larder_incr_options once = {TTL_MS, "once", 4};
    larder_limit_options limit_once = {1, "once", 4};
    larder_rate rate = {5, TTL_MS};
    uint64_t killed;
    larder_fetcher *here = define(a, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET);
    pid_t owner = hold_a_load(here, "k", "");
    process_signal(owner, SIGKILL);
    assert_fetches(define(b, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET), "k", "v2 from loader");
    assert_fetches(here, "k", "v2 from 1");
    assert_fetches(define(b, "{other}"), "k", "v3 from loader");
    for (int i = 0; strstr(ask("INFO commandstats"), "zrandmember") == NULL || i < 8; i++)
        assert_ok(larder_fetcher_set(here, TEXT(text_of("%d", i % 8)), TEXT("v"), NULL));
    assert_ok(larder_fetcher_invalidate(here, (const char *[]){"all"}, 1, &killed));
    assert_ok(larder_fetcher_delete(here, TEXT("1")));
    assert_ok(larder_redis_incr(a->redis, a->cache, TEXT("c"), 1, &once, NULL));
    assert_ok(larder_redis_limit(a->redis, a->cache, TEXT("l"), &rate, &limit_once, NULL));
    assert_ok(larder_redis_limit_reset(a->redis, a->cache, TEXT("l"), &rate));
    for (int i = 0; i < 120; i++)
        assert_ok(larder_fetcher_set(here, TEXT(text_of("%d", i)), TEXT("v"), OPTIONS(TAGS("t"))));
    assert_ok(larder_fetcher_invalidate(here, (const char *[]){"t"}, 1, &killed));
    settle(b);
    assert_ok(larder_redis_flush_all(a->redis, a->cache));
}

/* Each quoted word of a line of MONITOR's that is one of our keys. */
static const char *next_key(const char *line, size_t *len)
{
    const char *key = strstr(line, " \"larder:");
    *len = key != NULL ? strcspn(key + 2, "\"") + 3 : 0;
    return key;
}

/* Returns how many keys the line has. */
static size_t check_keys(const char *line, const char *call)
{
    size_t len;
    size_t count = 0;
    const char *first = next_key(call, &len);
    for (const char *key = line; (key = next_key(key, &len)) != NULL; key += len, count++) {
        size_t slot_len = strcspn(first, "}") + 1;
        check(first[strlen(" \"larder:")] == '{' && strncmp(key, first, slot_len) == 0,
              "%.*s is in another slot", (int)len, key);
        check(memmem(call, strlen(call), key, len) != NULL, "%.*s is not declared", (int)len, key);
    }
    return count;
}

/* Leaves the keys of a call of a script: its words after their count, and before its operation. */
static char *declared_by(const char *line)
{
    size_t len;
    const char *first = next_key(line, &len);
    const char *count = memrchr(line, ' ', (size_t)(first - line));
    const char *end = first;
    for (long left = strtol(count + 2, NULL, 10); left > 0; left--)
        end = strchr(end + 2, '"') + 1;
    return strndup(first, (size_t)(end - first));
}

Test(layout, every_key_that_a_script_touches_is_declared_and_in_its_namespaces_slot)
{
    redisContext *monitor = server_connect();
    freeReplyObject(redisCommand(monitor, "MONITOR"));
    hosts_start(2);
    use_everything();
    ask("ECHO the-end");

    char *call = NULL;
    size_t touched = 0;
    for (bool is_over = false; !is_over;) {
        redisReply *reply;
        check(redisGetReply(monitor, (void **)&reply) == REDIS_OK);
        if (strstr(reply->str, "] \"EVAL") != NULL) {
            free(call);
            call = declared_by(reply->str);
            check_keys(call, call);
        } else if (strstr(reply->str, " lua] ") != NULL) {
            check(call != NULL);
            touched += check_keys(reply->str, call);
        }
        is_over = strstr(reply->str, "the-end") != NULL;
        freeReplyObject(reply);
    }
    cr_assert_gt(touched, 100);
    free(call);
    redisFree(monitor);
}

Test(layout, the_manuals_acl_user_may_do_all_that_is_needed)
{
    assert_text(ask(manuals_acl_rule()), "OK");
    ask("CONFIG SET requirepass other");
    for (struct host *host = a; host <= b; host++) {
        snprintf(host->url, sizeof host->url, "unix://larder:PASSWORD@%s?db=1", host->link);
        host->settings.stream_length = 4;
    }
    hosts_start(2);
    use_everything();
    assert_text(ask("ACL LOG"), "");
    cr_assert_null(strstr(ask("INFO errorstats"), "NOPERM"));
    cr_assert_eq(stats_of(a->cache).layer_errors + stats_of(b->cache).layer_errors, 0);
}

Test(layout, the_manuals_example_prints_what_it_says)
{
    char printed[256] = "";
    hosts_start(1);
    cr_assert_not_null(freopen(sandbox_path("printed"), "w+", stdout));
    redis_page(a->cache);
    cr_assert_eq(fseek(stdout, 0, SEEK_SET), 0);
    cr_assert_gt(fread(printed, 1, sizeof printed - 1, stdout), 0);
    cr_assert_str_eq(printed, redis_page_prints);
}
