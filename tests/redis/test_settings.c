/* URLs, passwords, users and databases. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "hosts.h"

SANDBOX_SUITE(settings);
FLEET_SUITE(access);

/* As larder_test_describe(), or the sentence of the refusal. */
static const char *understood(larder_redis_config redis)
{
    larder_config config = {0};
    if (larder_redis_configure(&config, &redis) != LARDER_OK)
        return larder_errmsg(NULL);
    const char *text = larder_test_describe(&config);
    larder_redis_unconfigure(&config);
    return text;
}

Test(settings, urls_are_read_in_every_form)
{
    const char *const cases[][2] = {
        {"redis://cache", "||cache port 6379|||"},
        {"REDIS://cache:7000/", "||cache port 7000|||"},
        {"redis://[::1]:7000/3", "||::1 port 7000|3||"},
        {"redis://:p%40ss@cache?db=2", "|p@ss|cache port 6379|2||"},
        {"redis://ann:p@s/s:?@cache/1", "ann|p@s/s:?|cache port 6379|1||"},
        {"redis://word@cache", "|word|cache port 6379|||"},
        {"unix:///run/a@b.sock", "||/run/a@b.sock|||"},
        {"unix://ann:word@/run/r.sock?db=4", "ann|word|/run/r.sock|4||"},
        {"rediss://cache", "||cache port 6379|||TLS"},
        {"valkey://one:1,[::2],three/0", "||one port 1, ::2 port 6379, three port 6379|0||"},
        {"Valkeys://cache", "||cache port 6379|||TLS"},
        {"redis+sentinel://one,two:2/main", "||one port 26379, two port 2||main|"},
        {"valkeys+sentinel://ann:word@one:1/a%2Fb/5", "ann|word|one port 1|5|a/b|TLS"},
    };
    unsetenv("LARDER_REDIS_PASSWORD");
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_text(understood((larder_redis_config){cases[i][0]}), cases[i][1]);
    assert_contains(understood((larder_redis_config){"unix://r.sock"}), "||/");
}

Test(settings, a_mistyped_url_is_refused_without_being_quoted)
{
    const char *const urls[] = {
        "hunter2",
        "http://:hunter2@h",
        "redis+sentinel://:hunter2@h",
        "redis+sentinel://:hunter2@h,/m",
        "unixs://:hunter2@/s",
        "redis://:hunter2",
        "redis://ann:hunter2",
        "redis://:hunter2%@h",
        "redis://h/hunter2",
        "redis://[hunter2",
        "unix://:hunter2@",
        "redis://:hunter2@h:0",
        "unix:///s?password=hunter2",
    };
    for (size_t i = 0; i < sizeof urls / sizeof *urls; i++) {
        assert_status(larder_redis_config_set(&(larder_redis_config){0}, "redis", urls[i]),
                      LARDER_INVALID);
        cr_assert_null(strstr(larder_errmsg(NULL), "hunter2"), "%s", larder_errmsg(NULL));
    }
}

static const char *with_password_file(const char *url, const char *bytes, size_t len)
{
    FILE *file = fopen(sandbox_path("password"), "we");
    check(file != NULL && fwrite(bytes, 1, len, file) == len && fclose(file) == 0);
    return understood((larder_redis_config){url, sandbox_path("password")});
}

Test(settings, the_password_is_the_urls_else_the_files_else_the_environments)
{
    const char *const saved[] = {"p w", "p w\n", "p w\r\n", "\xef\xbb\xbfp w\r\n\r\n"};
    setenv("LARDER_REDIS_PASSWORD", "inherited", 1);
    for (size_t i = 0; i < sizeof saved / sizeof *saved; i++)
        assert_text(with_password_file("redis://ann@h", TEXT(saved[i])), "ann|p w|h port 6379|||");
    assert_contains(with_password_file("redis://:own@h", TEXT("p")), "|own|");
    assert_contains(understood((larder_redis_config){"redis://h"}), "|inherited|");

    assert_contains(with_password_file("redis://h", TEXT("\n")), "is empty");
    assert_contains(with_password_file("redis://h", TEXT("p\nq\n")), "more than one line");
    assert_contains(with_password_file("redis://h", "\xff\xfep\0", 4), "UTF-16");
    assert_contains(understood((larder_redis_config){"redis://h", sandbox_root}), "cannot read");
}

Test(settings, each_has_a_text_form_and_limits)
{
    const char *const cases[][3] = {
        {"redis", "redis://h", ""},
        {"redis-password-file", "f", ""},
        {"redis-prefix", "app", ""},
        {"redis-connect-timeout", "3s", "0"},
        {"redis-command-timeout", "250ms", "soon"},
        {"redis-max-stale", "1m", "999ms"},
        {"redis-stream-length", "5", "0"},
        {"redis-ca-file", "ca", ""},
        {"redis-cert-file", "cert", ""},
        {"redis-key-file", "key", ""},
        {"redis-tls-name", "name", ""},
        {"redis-tls-verify", "off", "maybe"},
        {"redis-sentinel-password-file", "f", ""},
    };
    larder_redis_config redis = {0};
    for (size_t i = 0; larder_redis_config_setting(i) != NULL; i++) {
        assert_text(larder_redis_config_setting(i)->name, cases[i][0]);
        assert_status(larder_redis_config_set(&redis, cases[i][0], cases[i][2]), LARDER_INVALID);
        assert_ok(larder_redis_config_set(&redis, cases[i][0], cases[i][1]));
    }
    cr_assert(redis.connect_timeout_ms == 3000 && redis.command_timeout_ms == 250 &&
              redis.max_stale_ms == 60000 && redis.stream_length == 5);
    assert_contains(understood((larder_redis_config){"redis://h", .prefix = "{a}"}), "no braces");
}

Test(settings, one_that_could_have_no_effect_is_refused)
{
    const struct {
        larder_redis_config redis;
        const char *refusal;
    } cases[] = {
        {{"redis://h", .ca_file = "f"}, "rediss://"},
        {{"unix:///s", .cert_file = "f"}, "rediss://"},
        {{"redis://h", .tls_name = "n"}, "rediss://"},
        {{"redis://h", .flags = LARDER_REDIS_TLS_UNVERIFIED}, "rediss://"},
        {{"rediss://h", .key_file = "f"}, "needs redis-cert-file"},
        {{"rediss://h", .ca_file = "f", .flags = LARDER_REDIS_TLS_UNVERIFIED}, "no effect"},
        {{"redis://h", .sentinel_password_file = "f"}, "redis+sentinel://"},
        {{"redis://h", .flags = 2}, "unknown flag"},
        {{"redis://a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q"}, "over 16 hosts"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_contains(understood(cases[i].redis), cases[i].refusal);
}

Test(access, a_setting_that_another_overrides_is_logged)
{
    char file[128];
    snprintf(file, sizeof file, "%s", sandbox_path("password"));
    with_password_file("redis://h", TEXT("unused"));
    ask("CONFIG SET requirepass own");
    a->settings.password_file = file;
    hosts_start_at(1, text_of("redis://:own@127.0.0.1:%d/1?db=2", server_listen()));
    cr_assert_eq(count_on(a, "c", 1), 1);
    cr_assert(has_logged(a, "the password file is not used") && has_logged(a, "two databases"));
}

Test(access, a_server_at_maxclients_says_so_whatever_the_password)
{
    ask("CONFIG SET requirepass right");
    assert_text(ask("CONFIG SET maxclients 1"), "OK");
    snprintf(a->url, sizeof a->url, "unix://:right@%s", a->link);
    snprintf(b->url, sizeof b->url, "redis://:right@127.0.0.1:%d", server_listen());
    hosts_start(2);
    assert_contains(complaint_of(a), "max number of clients");
    assert_contains(complaint_of(b), "max number of clients");
}

Test(access, a_refusal_is_passed_on_in_the_servers_words)
{
    assert_text(ask("ACL SETUSER ann on >word ~* +@all -smembers -incrby"), "OK");
    ask("CONFIG SET requirepass other");
    snprintf(a->url, sizeof a->url, "unix://ann:word@%s", a->link);
    snprintf(c->url, sizeof c->url, "unix://:other@%s?db=99", c->link);
    hosts_start(3);
    assert_status(larder_redis_flush_all(a->redis, a->cache), LARDER_UNREACHABLE);
    assert_contains(larder_errmsg(a->cache), "NOPERM");
    const char *complaint = complaint_of(a);
    check(strstr(complaint, "can't run this command") || strstr(complaint, "no permissions"), "%s",
          complaint);
    assert_contains(complaint_of(b), "NOAUTH");
    assert_contains(complaint_of(c), "out of range");
}

Test(access, a_server_that_does_not_know_auth_is_not_quoted)
{
    struct node *node = node_start("rename-command AUTH \"\"\n");
    hosts_start_at(1, text_of("redis://:hunter2@127.0.0.1:%d", node->port));
    assert_contains(complaint_of(a), "does not know the command AUTH");
    cr_assert_not(has_logged(a, "hunter2"));
}

Test(settings, a_worker_of_a_host_without_redis_is_told_how_to_get_one)
{
    larder_redis *redis;
    larder *cache = cache_start(&(larder_config){.memory = 2 << 20, .disk = LARDER_DISK_OFF});
    assert_status(larder_redis_open(cache, &redis), LARDER_MISS);
    assert_contains(larder_errmsg(cache), "serve --redis");
    larder_close(cache);
}

Test(access, a_wrong_password_is_an_outage_that_shows_no_password_and_a_restart_mends)
{
    ask("CONFIG SET requirepass right-secret");
    snprintf(a->url, sizeof a->url, "unix://:wrong-secret@%s", a->link);
    hosts_start(1);
    assert_fetches(a->fetcher, "k", "v1 from loader");
    assert_status(larder_redis_flush(a->redis, a->cache), LARDER_UNREACHABLE);
    assert_contains(larder_errmsg(a->cache), "refused the user or password");
    cr_assert_null(strstr(larder_errmsg(a->cache), "secret"));
    cr_assert(has_logged(a, "refused the user or password"));

    host_stop(a, SIGTERM);
    snprintf(a->url, sizeof a->url, "unix://:right-secret@%s", a->link);
    host_start(a);
    assert_ok(larder_redis_flush(a->redis, a->cache));
    cr_assert_not(has_logged(a, "secret"));
}

Test(access, hosts_meet_over_tcp_and_only_with_the_same_database_and_prefix)
{
    int port = server_listen();
    snprintf(a->url, sizeof a->url, "redis://127.0.0.1:%d/3", port);
    snprintf(b->url, sizeof b->url, "unix://%s?db=3", b->link);
    snprintf(c->url, sizeof c->url, "redis://127.0.0.1:%d/3", port);
    c->settings.prefix = "other";
    hosts_start(3);
    assert_fetches(a->fetcher, "k", "v1 from loader");
    assert_fetches(b->fetcher, "k", "v1 from 1");
    assert_fetches(c->fetcher, "k", "v2 from loader");
    cr_assert_eq(ask_number("DBSIZE"), 0);
    ask("SELECT 3");
    cr_assert_eq(ask_number("EXISTS " KEY("e:k") " other:{n}:e:k"), 2);
}
