/* Reading, storing, removing and listing through a fetcher. */
#include <stdio.h>

#include "fetch/common.h"

FETCH_SUITE(changes);

#define set(fetcher, key, value, ...) \
    assert_ok(                        \
        larder_fetcher_set(fetcher, TEXT(key), TEXT(value), &(larder_fetch_options){__VA_ARGS__}))

Test(changes, get_and_set_follow_the_definition_and_never_load)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load,
                                 .stale_if_error_ms = SECOND, TAGS("defined"));
    assert_text(peek(app, "k"), "miss");
    set(app, "k", "one");
    set(app, "j", "two", .ttl_ms = HOUR, TAGS("called"), .flags = LARDER_NO_DISK);
    assert_text(worker_join(in_worker(fetch(app, "k"))), "one hit");
    assert_number(info_of("j").tag_count, 2);
    assert_number(info_of("j").flags, LARDER_NO_DISK);

    time_advance(SECOND);
    assert_text(peek(app, "k"), "one stale aged 1000");
    time_advance(SECOND);
    assert_text(peek(app, "k"), "miss");
    assert_text(peek(app, "j"), "two hit aged 2000");
    assert_text(peek(define(.policy = LARDER_POLICY_NETWORK_ONLY), "j"), "two hit aged 2000");
    assert_number(larder_fetcher_run_deferred(app) + loads_of("k"), 0);
}

Test(changes, each_removal_takes_what_it_names_and_tells_the_hook)
{
    larder_fetcher *app = define(.hook = record_event);
    larder_fetcher *other = define("other");
    set(app, "a", "x");
    set(app, "b", "x", TAGS("red"));
    set(app, "c", "x", TAGS("blue"));
    set(app, "d", "x", TAGS("green"));
    set(other, "b", "x", TAGS("red"));

    assert_ok(larder_fetcher_delete(app, TEXT("a")));
    assert_status(larder_fetcher_delete(app, TEXT("z")), LARDER_MISS);
    assert_ok(larder_fetcher_invalidate(app, (const char *[]){"red", "blue"}, 2, NULL));
    assert_text(events(), "invalidation app a; invalidation app z; invalidation app - red; "
                          "invalidation app - blue");
    assert_text(fetch_many(define(), "abcd"), "miss, miss, miss, x hit");

    assert_ok(larder_fetcher_flush(app));
    assert_text(events(), "invalidation app -");
    assert_absent(cache, "d");
    assert_text(peek(other, "b"), "x hit");
}

struct dump {
    char lines[3][64];
    unsigned count;
    unsigned most;
};

static int note_entry(const larder_dumped *entry, void *arg)
{
    struct dump *dump = arg;
    size_t index = (size_t)(*(const char *)entry->key - 'a');
    check(entry->key_len == 1 && index < COUNT_OF(dump->lines));
    snprintf(dump->lines[index], sizeof dump->lines[index], "%zu bytes aged %lld %s%s%s",
             entry->info->value_len, (long long)entry->info->age_ms, entry->info->tags[0],
             entry->stale ? " stale" : "", entry->not_found ? " not-found" : "");
    return ++dump->count == dump->most;
}

Test(changes, a_dump_lists_the_namespaces_keys_with_their_metadata)
{
    larder_fetcher *app =
        define(.ttl_ms = SECOND, .loader = origin_load, TAGS("all"), .stale_if_error_ms = HOUR,
               .flags = LARDER_FETCHER_CACHE_NOT_FOUND);
    set(define("other"), "z", "x");
    reply_to("b", REPLY_NOT_FOUND);
    assert_text(fetch_many(app, "ab"), "a1 loaded, not-found loaded");
    time_advance(SECOND);
    set(app, "c", "three");

    struct dump dump = {0};
    assert_ok(larder_fetcher_dump(app, note_entry, &dump));
    assert_number(dump.count, 3);
    assert_text(dump.lines[0], "2 bytes aged 1000 all stale");
    assert_text(dump.lines[1], "0 bytes aged 1000 all not-found");
    assert_text(dump.lines[2], "5 bytes aged 0 all");

    dump = (struct dump){.most = 2};
    assert_ok(larder_fetcher_dump(app, note_entry, &dump));
    assert_number(dump.count, 2);
}
