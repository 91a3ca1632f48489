/* Changes that land during a load. */
#include "fetch/common.h"

FETCH_SUITE(overtaking);

static void delete_key(const char *key)
{
    assert_status(larder_delete(cache, TEXT(key)), LARDER_MISS);
}

static void set_and_delete(const char *key)
{
    put(cache, key, "brief");
    assert_ok(larder_delete(cache, TEXT(key)));
}

static void invalidate_the_definitions_tag(const char *key)
{
    (void)key;
    invalidate("defined");
}

static void flush_namespace(const char *key)
{
    (void)key;
    assert_ok(larder_flush(cache));
}

static void flush_prefix(const char *key)
{
    assert_ok(larder_flush_prefix(cache, TEXT(key)));
}

static void flush_everything(const char *key)
{
    (void)key;
    assert_ok(larder_flush_all(cache));
}

static void (*const removals[])(const char *key) = {
    delete_key,      set_and_delete, invalidate_the_definitions_tag,
    flush_namespace, flush_prefix,   flush_everything,
};

Test(overtaking, a_result_from_before_a_removal_goes_only_to_those_who_came_before_it)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load, TAGS("defined"));
    for (size_t i = 0; i < COUNT_OF(removals); i++) {
        const char key[] = {(char)('a' + i), '\0'};
        const char first[] = {key[0], '1', '\0'};
        struct worker leader = start_leader(app, first);
        struct worker early = start_waiter(app, key);
        removals[i](key);
        let_go(first);
        assert_text(worker_join(leader), text_of("%s1 loaded", key));
        assert_text(worker_join(early), text_of("%s1 loaded", key));
        assert_absent(cache, key);
    }
}

Test(overtaking, a_caller_who_comes_after_a_removal_starts_a_load_of_its_own)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load, TAGS("defined"));
    for (size_t i = 0; i < COUNT_OF(removals); i++) {
        const char key[] = {(char)('a' + i), '\0'};
        const char first[] = {key[0], '1', '\0'};
        const char second[] = {key[0], '2', '\0'};
        struct worker old = start_leader(app, first);
        removals[i](key);
        struct worker fresh = start_leader(app, second);

        /* The old load's end must neither store, nor close the new flight to newcomers. */
        let_go(first);
        assert_text(worker_join(old), text_of("%s loaded", first));
        assert_absent(cache, key);
        struct worker waiter = start_waiter(app, key);
        let_go(second);
        assert_text(worker_join(fresh), text_of("%s loaded", second));
        assert_text(worker_join(waiter), text_of("%s loaded", second));
        assert_value(cache, key, second);
    }
}

Test(overtaking, tags_from_the_loader_and_from_the_call_count_too)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load);
    reply_to("k", .tag = "added");
    struct worker leader = start_leader(app, "k1");
    struct worker early = start_waiter(app, "k");
    invalidate("added");
    /* No one knows of the tag yet, so this one joins, and has to be sent back. */
    struct worker late = start_waiter(app, "k");
    hold("k2");
    let_go("k1");
    assert_text(worker_join(leader), "k1 loaded");
    assert_text(worker_join(early), "k1 loaded");
    assert_absent(cache, "k");
    let_go("k2");
    assert_text(worker_join(late), "k2 loaded");
    assert_value(cache, "k", "k2");

    hold("j1");
    leader = in_worker(fetch(app, "j", TAGS("called")));
    await_load("j1");
    invalidate("called");
    assert_text(fetch(app, "j"), "j2 loaded");
    let_go("j1");
    assert_text(worker_join(leader), "j1 loaded");
    assert_value(cache, "j", "j2");
}

Test(overtaking, a_write_during_a_load_survives_whatever_the_loader_answers)
{
    static const enum reply_kind kinds[] = {REPLY_VALUE, REPLY_NOT_FOUND, REPLY_FAILURE};
    larder_fetcher *app = define(.loader = origin_load, .error_ttl_ms = HOUR);
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        const char key[] = {(char)('a' + i), '\0'};
        const char first[] = {key[0], '1', '\0'};
        reply_to(key, kinds[i]);
        struct worker leader = start_leader(app, first);
        assert_ok(larder_fetcher_set(app, TEXT(key), TEXT("written"), NULL));
        assert_text(fetch(app, key), "written hit");
        let_go(first);
        worker_join(leader);
        assert_value(cache, key, "written");
        assert_status(larder_flight_has_error(cache, TEXT(key)), LARDER_MISS);
    }

    struct worker leader = start_leader(app, "n1");
    assert_ok(larder_incr(cache, TEXT("n"), 7, NULL, NULL));
    let_go("n1");
    assert_text(worker_join(leader), "n1 loaded");
    assert_value(cache, "n", "7");
}

Test(overtaking, changes_to_other_things_and_refused_changes_leave_a_load_alone)
{
    larder_fetcher *app = define(.loader = origin_load, TAGS("mine"));
    larder *other = larder_fetcher_cache(define("other"));
    reply_to("k", .tag = "added");
    invalidate("mine");
    invalidate("added");
    struct worker leader = start_leader(app, "k1");

    put(cache, "j", "x");
    put(other, "k", "x");
    invalidate("unrelated");
    assert_ok(larder_invalidate(other, (const char *[]){"mine", "added"}, 2, NULL));
    assert_ok(larder_flush(other));
    assert_ok(larder_flush_prefix(cache, TEXT("j")));
    assert_ok(larder_record_tag_time(cache, (const char *[]){"mine"}, 1, 0));
    assert_status(larder_replace(cache, TEXT("k"), TEXT("x"), NULL), LARDER_MISS);

    struct worker waiter = start_waiter(app, "k");
    let_go("k1");
    assert_text(worker_join(leader), "k1 loaded");
    assert_text(worker_join(waiter), "k1 loaded");
    assert_value(cache, "k", "k1");
}

Test(overtaking, a_loader_is_not_shown_a_stale_value_that_has_since_been_deleted)
{
    larder_fetcher *app = define(.loader = origin_load);
    assert_text(fetch_many(app, "abc"), "a1 loaded, b1 loaded, c1 loaded");
    /* A batch reads every key before it loads the first. */
    hold("a2");
    struct worker batch = in_worker(fetch_many(app, "abc", .flags = LARDER_FETCH_REFRESH));
    await_load("a2");
    assert_ok(larder_delete(cache, TEXT("b")));
    let_go("a2");
    assert_text(worker_join(batch), "a2 loaded, b2 loaded, c2 loaded");
    assert_text(context_of("b2").stale, "(none)");
    assert_text(context_of("c2").stale, "c1");
}

Test(overtaking, a_late_not_found_or_an_unstored_value_is_not_confused_with_what_a_layer_holds)
{
    larder_layer *directory;
    assert_ok(larder_layer_open_directory(sandbox_path("files"), &directory));
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load,
                                 .layers = (const larder_layer *[]){directory}, .layer_count = 1);
    reply_to("k", REPLY_NOT_FOUND);
    struct worker leader = start_leader(app, "k1");
    assert_ok(larder_fetcher_set(app, TEXT("k"), TEXT("written"), NULL));
    let_go("k1");
    assert_text(worker_join(leader), "not-found loaded");
    assert_text(fetch(app, "k"), "written hit");

    time_advance(SECOND);
    reply_to("k", REPLY_VALUE, .skips = true);
    assert_status(larder_fetch_resolve(app, TEXT("k"), NULL, &(larder_result){0}), LARDER_CHANGED);
    fetcher_close(app);
    larder_layer_close(directory);
}
