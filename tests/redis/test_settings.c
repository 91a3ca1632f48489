/* URLs, passwords, users and databases. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include <larder/companion.h>

#include "hosts.h"
#include "redis/settings.h"

SANDBOX_SUITE(settings);
FLEET_SUITE(access);

/* "USER|PASSWORD|ADDRESS|DATABASE", or the sentence of the refusal. */
static const char *understood(larder_redis_config redis)
{
    larder_config config = {0};
    if (larder_redis_configure(&config, &redis) != LARDER_OK)
        return larder_errmsg(NULL);
    const struct settings *got = config.companion->note;
    const char *text =
        text_of("%s|%s|%s|%s", got->user, got->password, address_of(got).text, got->database);
    larder_redis_unconfigure(&config);
    return text;
}

Test(settings, urls_are_read_in_every_form)
{
    const char *const cases[][2] = {
        {"redis://cache", "||cache port 6379|"},
        {"REDIS://cache:7000/", "||cache port 7000|"},
        {"redis://[::1]:7000/3", "||::1 port 7000|3"},
        {"redis://:p%40ss@cache?db=2", "|p@ss|cache port 6379|2"},
        {"redis://ann:p@s/s:?@cache/1", "ann|p@s/s:?|cache port 6379|1"},
        {"redis://word@cache", "|word|cache port 6379|"},
        {"unix:///run/a@b.sock", "||/run/a@b.sock|"},
        {"unix://ann:word@/run/r.sock?db=4", "ann|word|/run/r.sock|4"},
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
        "rediss://:hunter2@h",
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
        assert_text(with_password_file("redis://ann@h", TEXT(saved[i])), "ann|p w|h port 6379|");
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
