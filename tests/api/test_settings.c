/* The primary's settings. */
#include <stdio.h>
#include <unistd.h>

#include "api/common.h"

BARE_SUITE(settings);

Test(settings, the_defaults_are_64m_of_memory_1m_values_and_1g_of_disk)
{
    primary_start(NULL);
    larder_stats stats = stats_of(attach((larder_options){0}));
    assert_number(stats.memory_limit, 64 * MIB);
    assert_number(stats.max_value, MIB);
    assert_number(stats.disk_limit, GIB);
}

Test(settings, a_default_shrinks_only_where_memory_is_too_small_for_it)
{
    serve((larder_config){.memory = 32 * MIB});
    assert_number(stats_of(cache).idempotency_keys_limit, 100000);
    restart_empty((larder_config){.memory = 4 * MIB});
    assert_number(stats_of(cache).max_value, MIB);
    restart_empty((larder_config){.memory = MIB});
    larder_stats stats = stats_of(cache);
    cr_assert(stats.max_value > 0 && stats.max_value < MIB);
    cr_assert(stats.idempotency_keys_limit > 0 && stats.idempotency_keys_limit < 100000);
    assert_ok(set_text(cache, "k", repeated('v', stats.max_value)));
}

Test(settings, memory_covers_everything_shared_but_what_the_disk_tier_and_the_buffer_declare)
{
    const larder_config configs[] = {
        {.memory = MIB, .disk = LARDER_DISK_OFF},
        {.memory = 5000001, .max_entries = 1000000, .disk = LARDER_DISK_OFF},
        {.memory = 16 * MIB, .max_workers = 65536, .disk = LARDER_DISK_OFF},
        {.memory = MIB, .disk = SMALL_DISK},
        {.memory = MIB},
    };
    for (size_t i = 0; i < COUNT_OF(configs); i++) {
        primary = primary_start(&configs[i]);
        larder_stats stats = stats_of(attach((larder_options){0}));
        check((stats.disk_memory == 0) == (configs[i].disk == LARDER_DISK_OFF), "config %zu", i);
        uint64_t shared = shared_bytes(primary) - stats.disk_memory - stats.write_buffer_memory;
        check(shared <= configs[i].memory && shared > configs[i].memory / 10 * 9, "config %zu", i);
        stop_primary(LARDER_STOP_DISCARD);
    }
}

Test(settings, an_impossible_one_is_refused_by_name_before_anything_is_created)
{
    const struct {
        larder_config config;
        larder_status status;
        const char *words;
    } cases[] = {
        {{.memory = 1000}, LARDER_INVALID, "memory is 1000 bytes"},
        {{.memory = UINT64_MAX}, LARDER_INVALID, "memory is 18446744073709551615"},
        {{.memory = 4 * MIB, .max_value = 2 * MIB}, LARDER_INVALID, "max-value is 2097152"},
        {{.max_value = UINT64_MAX}, LARDER_INVALID, "max-value"},
        {{.max_workers = UINT64_MAX}, LARDER_INVALID, "max-workers"},
        {{.idempotency_keys = UINT64_MAX}, LARDER_INVALID, "idempotency-keys"},
        {{.default_ttl_ms = -1}, LARDER_INVALID, "default TTL is -1"},
        {{.default_ttl_ms = LARDER_MAX_DURATION_MS + 1}, LARDER_TOO_LARGE, "365 days"},
        {{.tmpfs = "relative"}, LARDER_INVALID, "absolute"},
        {{.disk = 256 * KIB - 1}, LARDER_INVALID, "disk is 262143 bytes"},
        {{.disk = 257 * GIB}, LARDER_INVALID, "256G"},
        {{.poll_us = 100001}, LARDER_INVALID, "poll_us is 100001"},
        {{.reserved[9] = 1}, LARDER_INVALID, "reserved"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_refused(NULL, larder_serve(sandbox_cache, &cases[i].config), cases[i].status,
                       cases[i].words);
    }
    cr_assert_neq(access(sandbox_cache, F_OK), 0);
}

Test(settings, polling_can_be_turned_off_at_both_ends)
{
    serve((larder_config){.memory = MIB, .poll_us = LARDER_NO_POLLING});
    larder *handle = attach((larder_options){.poll_us = LARDER_NO_POLLING});
    for (int i = 1; i <= 100; i++)
        assert_number(increment(handle, "n", 1), i);
}

Test(settings, a_worker_may_not_poll_for_longer_than_a_primary)
{
    larder *handle;
    serve((larder_config){.memory = MIB});
    assert_number(increment(attach((larder_options){.poll_us = 100000}), "n", 1), 1);
    assert_refused(NULL, larder_open(sandbox_cache, &(larder_options){.poll_us = 100001}, &handle),
                   LARDER_INVALID, "poll_us is 100001");
}

/* ---- The log -------------------------------------------------------------------------------- */

struct log {
    unsigned count;
    struct line {
        pid_t pid;
        larder_log_level level;
        char text[512];
    } lines[16];
};

static void keep_line(larder_log_level level, const char *text, void *arg)
{
    struct log *log = arg;
    if (log->count == COUNT_OF(log->lines))
        return;
    struct line *line = &log->lines[log->count++];
    *line = (struct line){getpid(), level};
    snprintf(line->text, sizeof line->text, "%s", text);
}

static const struct line *line_with(const struct log *log, const char *part)
{
    for (unsigned i = 0; i < log->count; i++) {
        if (strstr(log->lines[i].text, part) != NULL)
            return &log->lines[i];
    }
    cr_assert_fail("no line of the log contains \"%s\"", part);
    return NULL;
}

Test(settings, the_log_gets_one_line_an_event_in_the_primarys_process)
{
    struct log *log = shared_memory(sizeof *log);
    serve((larder_config){.memory = MIB, .log = keep_line, .log_arg = log});
    assert_number(line_with(log, "ready")->level, LARDER_LOG_INFO);
    stop_primary(0);
    assert_number(line_with(log, "stopped")->level, LARDER_LOG_INFO);
    for (unsigned i = 0; i < log->count; i++)
        check(log->lines[i].pid == primary && strchr(log->lines[i].text, '\n') == NULL);
}

Test(settings, without_a_usable_tmpfs_the_cache_works_and_warns)
{
    struct log *log = shared_memory(sizeof *log);
    const char *tmpfs = sandbox_path("missing");
    serve((larder_config){.memory = MIB, .tmpfs = tmpfs, .log = keep_line, .log_arg = log});
    put(cache, "k", "v");
    assert_value(cache, "k", "v");
    assert_number(line_with(log, tmpfs)->level, LARDER_LOG_WARNING);
}

/* ---- As text -------------------------------------------------------------------------------- */

Test(settings, each_is_parsed_into_its_own_field)
{
    const char *const texts[][2] = {
        {"memory", "1.5G"},    {"max-entries", "10"},      {"max-value", "2K"},
        {"default-ttl", "2h"}, {"idempotency-keys", "20"}, {"max-workers", "30"},
        {"group", "www"},      {"tmpfs", "/run"},          {"poll-us", "40"},
        {"disk", "3G"},        {"log-level", "Warning"},   {"eviction", "S3FIFO"},
    };
    larder_config config = {0};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_ok(larder_config_set(&config, texts[i][0], texts[i][1]));
    assert_number(config.memory, 1536 * MIB);
    assert_number(config.max_entries, 10);
    assert_number(config.max_value, 2 * KIB);
    assert_number(config.default_ttl_ms, 2 * HOUR);
    assert_number(config.idempotency_keys, 20);
    assert_number(config.max_workers, 30);
    cr_assert_str_eq(config.group, "www");
    cr_assert_str_eq(config.tmpfs, "/run");
    assert_number(config.poll_us, 40);
    assert_number(config.disk, 3 * GIB);
    assert_number(config.eviction, LARDER_EVICT_S3FIFO);
    assert_number(config.log_level, LARDER_LOG_WARNING);

    assert_ok(larder_config_set(&config, "disk", "off"));
    cr_assert_eq(config.disk, LARDER_DISK_OFF);
    assert_ok(larder_config_set(&config, "poll-us", "off"));
    assert_number(config.poll_us, LARDER_NO_POLLING);
    assert_ok(larder_config_set(&config, "default-ttl", "never"));
    assert_number(config.default_ttl_ms, LARDER_NEVER);
}

Test(settings, bad_text_is_refused_by_name_and_changes_nothing)
{
    const char *const texts[][2] = {
        {"memory", "lots"},    {"memory", "0"},       {"max-entries", "0"},
        {"max-entries", "-1"}, {"max-workers", "1x"}, {"default-ttl", "-1s"},
        {"poll-us", "on"},     {"unknown", "1"},      {"disk", "0"},
        {"disk", "on"},        {"log-level", "loud"}, {"eviction", "random"},
    };
    static const larder_config blank;
    static larder_config config;
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        assert_refused(NULL, larder_config_set(&config, texts[i][0], texts[i][1]), LARDER_INVALID,
                       texts[i][0]);
    }
    cr_assert_arr_eq(&config, &blank, sizeof config);
}

Test(settings, each_one_described_is_known_to_the_parser_and_needs_a_value)
{
    size_t count = 0;
    for (const larder_setting *setting; (setting = larder_config_setting(count)) != NULL; count++) {
        check(setting->argument[0] != '\0' && strchr(setting->help, '\n') == NULL);
        assert_refused(NULL, larder_config_set(&(larder_config){0}, setting->name, ""),
                       LARDER_INVALID, text_of("%s: ", setting->name));
    }
    cr_assert_geq(count, 10);
    cr_assert_null(larder_config_setting(SIZE_MAX));
}
