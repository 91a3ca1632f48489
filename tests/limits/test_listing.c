/* Listing across namespaces and tiers, and listing tag records and workers. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "limits/limiter.h"

BARE_SUITE(listing);

static int compare_lines(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Sorted: "namespace/key@age=value ". */
static const char *listed(larder *handle, larder_cursor_options options)
{
    char lines[8][64];
    size_t count = 0;
    larder_cursor *cursor;
    const void *key;
    size_t len;
    larder_info info;
    assert_ok(larder_cursor_open(handle, &options, &cursor));
    while (larder_cursor_next(cursor, &key, &len, &info) == LARDER_OK) {
        const char *value = larder_cursor_value(cursor);
        check(count < COUNT_OF(lines));
        snprintf(lines[count++], sizeof lines[0], "%s/%.*s@%d%s", larder_cursor_namespace(cursor),
                 (int)len, (const char *)key, (int)(time_wall() - info.stored_at_ms),
                 value != NULL ? text_of("=%.*s", (int)info.value_len, value) : "");
    }
    larder_cursor_close(cursor);

    const char *text = "";
    qsort(lines, count, sizeof lines[0], compare_lines);
    for (size_t i = 0; i < count; i++)
        text = text_of("%s%s ", text, lines[i]);
    return text;
}

Test(listing, a_cursor_s_flags_choose_namespaces_tiers_values_and_tag_records)
{
    const uint32_t every = LARDER_CURSOR_EVERY_NAMESPACE;
    time_freeze();
    serve((larder_config){.memory = SMALL_MEMORY, .max_entries = 2});
    larder *other = in_namespace("other");
    put(cache, "cold", "1", TAGS("carried"));
    put(cache, "warm", "2");
    put(other, "warm", "3", TAGS("carried"));
    await_applied(cache);
    assert_ok(larder_invalidate(cache, LIST("old"), NULL));
    time_advance(5);
    assert_ok(larder_record_tag_time(other, LIST("new"), 0));
    assert_ok(larder_flush_prefix(cache, TEXT("no tag")));

    const struct {
        larder_cursor_options options;
        const char *lines;
    } cases[] = {
        {{0}, "default/cold@5 default/warm@5 "},
        {{.flags = every}, "default/cold@5 default/warm@5 other/warm@5 "},
        {{.flags = every | LARDER_CURSOR_VALUES},
         "default/cold@5=1 default/warm@5=2 other/warm@5=3 "},
        {{.flags = LARDER_CURSOR_MEMORY_ONLY}, "default/warm@5 "},
        {{"w", 1, .flags = every}, "default/warm@5 other/warm@5 "},
        {{.tag = "carried", .flags = every}, "default/cold@5 other/warm@5 "},
        {{.flags = LARDER_CURSOR_TAG_RECORDS}, "default/old@5 "},
        {{.flags = LARDER_CURSOR_TAG_RECORDS | every}, "default/old@5 other/new@0 "},
        {{"n", 1, .flags = LARDER_CURSOR_TAG_RECORDS | every}, "other/new@0 "},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *lines = listed(cache, cases[i].options);
        check(strcmp(lines, cases[i].lines) == 0, "case %zu listed %s", i, lines);
    }
    larder_stats stats = stats_of(cache);
    assert_number(stats.hits + stats.promotions, 0);

    larder_cursor *cursor;
    assert_refused(cache,
                   larder_cursor_open(cache, &(larder_cursor_options){.flags = 1U << 20}, &cursor),
                   LARDER_INVALID, "unknown bits");
    cr_assert_str_eq(larder_namespace(cache), "default");
    cr_assert_str_eq(larder_namespace(other), "other");
    check(larder_namespace(NULL) == NULL && larder_cursor_namespace(NULL) == NULL);
}

/* The listed worker of that process, or one with no id. */
static larder_worker worker_of(pid_t pid, size_t expected_count)
{
    larder_worker workers[4];
    size_t count;
    assert_ok(larder_list_workers(cache, workers, COUNT_OF(workers), &count));
    assert_number(count, expected_count);
    for (size_t i = 0; i < count; i++) {
        if (workers[i].pid == (uint64_t)pid)
            return workers[i];
    }
    return (larder_worker){0};
}

Test(listing, workers_are_listed_with_their_reads_until_they_are_gone)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    put(cache, "k", "v");
    larder_worker before = worker_of(getpid(), 1);
    assert_value(cache, "k", "v");
    assert_absent(cache, "other");
    larder_worker after = worker_of(getpid(), 1);
    check(after.is_self && after.id == before.id);
    check(after.hits == before.hits + 1 && after.misses == before.misses + 1);

    pid_t child = child_fork();
    if (child == 0) {
        require(value_is(cache, "k", "v"));
        raise(SIGSTOP);
    }
    await_signal(child, SIGSTOP);
    larder_worker other = worker_of(child, 2);
    check(other.id != 0 && other.id != after.id && !other.is_self);
    size_t count;
    assert_ok(larder_list_workers(cache, NULL, 0, &count));
    assert_number(count, 2);
    assert_refused(cache, larder_list_workers(cache, NULL, 1, &count), LARDER_INVALID, "NULL");

    process_signal(child, SIGKILL);
    stats_of(cache);
    assert_number(worker_of(child, 1).id, 0);
}
