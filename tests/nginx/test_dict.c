/* <larder/dict.h> under pressure, and across a crash at each step of a change. */
#include <signal.h>
#include <stdlib.h>

#include <larder/dict.h>

#include "base/probe.h"
#include "support/fixture.h"

#define SIZE (UINT64_C(1) << 20)
#define DISK (UINT64_C(16) << 20)
#define KEYS 300

static larder_dict *dict;
static larder_dict_call call;
static char buf[SIZE];
static char value[SIZE];

SANDBOX_SUITE(dict);

static void open_dict(uint32_t flags)
{
    larder_dict_options options = {SIZE, .timeout_ms = 60000, .writes = LARDER_WRITES_BUFFERED,
                                   .flags = flags};
    assert_ok(larder_dict_open(sandbox_cache, &options, &dict));
}

static void prepare(void)
{
    call = (larder_dict_call){time_wall(), LARDER_NEVER, .buf = buf, .buf_size = sizeof buf};
}

/* The value is `len` times the byte `fill`. */
static larder_status change(larder_dict_op op, const char *key, size_t len, int fill)
{
    prepare();
    return larder_dict_change(dict, op, TEXT(key), memset(value, fill, len), len, &call);
}

static larder_status get(const char *key)
{
    prepare();
    return larder_dict_get(dict, TEXT(key), &call);
}

static bool was_read(size_t len, int fill)
{
    return call.value_len == len && memcmp(buf, memset(value, fill, len), len) == 0;
}

static uint64_t free_space(void)
{
    check(change(LARDER_DICT_FREE_SPACE, "", 0, 0) == LARDER_OK);
    return (uint64_t)call.number;
}

/* ---- Against a model ------------------------------------------------------------------------ */

static struct {
    bool is_present;
    size_t elements; /* 0 for a value */
    size_t len;
    int fill;
} model[KEYS];

/* Reads without counting as use. Returns how many keys have gone. */
static size_t note_losses(void)
{
    size_t lost = 0;
    for (size_t i = 0; i < KEYS; i++) {
        const char *key = text_of("%zu", i);
        if (model[i].is_present && larder_has(larder_dict_cache(dict), TEXT(key)) != LARDER_OK) {
            model[i].is_present = false;
            lost++;
        }
    }
    return lost;
}

static void push_or_pop(size_t i, const char *key, bool pushes)
{
    size_t elements = model[i].is_present ? model[i].elements : 0;
    larder_status status =
        change(pushes ? LARDER_DICT_PUSH_LAST : LARDER_DICT_POP_FIRST, key, 2000, 'e');
    if (model[i].is_present && elements == 0) {
        check(status == LARDER_WRONG_TYPE);
    } else if (status == LARDER_OK) {
        model[i].elements = pushes ? elements + 1 : elements - 1;
        model[i].is_present = model[i].elements > 0;
        check(pushes ? call.number == (double)model[i].elements : was_read(2000, 'e'));
    } else {
        check(pushes ? status == LARDER_FULL : status == LARDER_MISS && elements == 0);
    }
}

Test(dict, an_entry_goes_only_when_a_write_says_that_it_displaced_one)
{
    static const size_t most_lens[] = {10, 1000, 7000, 7000, 20000, 20000, 20000, 100000, 900000};
    uint64_t seed = 17;
    size_t displacing = 0;
    open_dict(0);
    for (int step = 0; step < 4000; step++) {
        uint64_t choice = random_below(&seed, 10);
        size_t i = random_below(&seed, choice < 4 ? KEYS / 10 : KEYS);
        const char *key = text_of("%zu", i);
        call.displaced = 0;
        if (choice < 4) {
            push_or_pop(i, key, choice < 3);
        } else if (choice == 4) {
            check(change(LARDER_DICT_DELETE, key, 0, 0) ==
                  (model[i].is_present ? LARDER_OK : LARDER_MISS));
            model[i].is_present = false;
        } else if (choice == 5 && model[i].is_present) {
            check(get(key) == LARDER_OK);
            check(model[i].elements > 0 ? call.number == (double)model[i].elements
                                        : was_read(model[i].len, model[i].fill));
        } else {
            size_t len = random_below(&seed, most_lens[random_below(&seed, step % 50 ? 8 : 9)]);
            check(change(LARDER_DICT_SET, key, len, step) == LARDER_OK, "step %d", step);
            model[i].is_present = true;
            model[i].elements = 0;
            model[i].len = len;
            model[i].fill = step;
        }
        displacing += (size_t)call.displaced;
        check((note_losses() > 0) == call.displaced, "step %d", step);
    }
    cr_assert_gt(displacing, 100);
    assert_ok(larder_check(sandbox_cache, NULL, NULL));
    assert_ok(change(LARDER_DICT_EXPIRE_ALL, "", 0, 0));
    assert_ok(change(LARDER_DICT_REAP, "", 0, 0));
    cr_assert_eq(free_space(), SIZE);
}

Test(dict, workers_that_fill_it_together_displace_nothing_with_safe_writes)
{
    enum {
        WORKERS = 3
    };
    size_t *stored = shared_memory(WORKERS * sizeof *stored);
    pid_t workers[WORKERS];
    open_dict(0);
    for (int worker = 0; worker < WORKERS; worker++) {
        if ((workers[worker] = child_fork()) != 0)
            continue;
        prepare();
        call.flags = LARDER_DICT_SAFE;
        for (;; stored[worker]++) {
            const char *key = text_of("%d %zu", worker, stored[worker]);
            if (larder_dict_change(dict, LARDER_DICT_ADD, TEXT(key), value, 100, &call) !=
                LARDER_OK)
                child_exit();
        }
    }
    size_t total = 0;
    for (int worker = 0; worker < WORKERS; worker++) {
        child_join(workers[worker]);
        total += stored[worker];
    }
    larder_stats stats = stats_of(larder_dict_cache(dict));
    cr_assert(stats.entries == total && stats.evictions == 0 && stats.buffered_writes > 0);
    cr_assert(total >= SIZE / 160 && total <= SIZE / 160 + WORKERS, "%zu", total);
}

/* ---- Crashes -------------------------------------------------------------------------------- */

static int *steps_left;

static bool die_in_a_commit(const char *name)
{
    if (strncmp(name, "commit.", strlen("commit.")) == 0 && *steps_left > 0 && --*steps_left == 0)
        raise(SIGKILL);
    return false;
}

static void make_changes(void)
{
    check(change(LARDER_DICT_PUSH_FIRST, "list", 10, 'a') == LARDER_OK && call.number == 3);
    check(change(LARDER_DICT_POP_LAST, "list", 0, 0) == LARDER_OK && was_read(10, 'c'));
    check(change(LARDER_DICT_SET, "large", 140000, 'n') == LARDER_OK);
}

Test(dict, a_crash_at_any_step_changes_a_list_or_a_large_value_once_and_leaks_no_part)
{
    steps_left = shared_memory(sizeof *steps_left);
    probe_hook = die_in_a_commit;
    for (int step = 1; *steps_left == 0; step++) {
        /* A dict that persists takes the primary that it finds, and this one has the hook. */
        primary_start(&(larder_config){.disk = DISK, .dict_size = SIZE});
        open_dict(LARDER_DICT_PERSIST);
        check(change(LARDER_DICT_PUSH_LAST, "list", 10, 'b') == LARDER_OK);
        check(change(LARDER_DICT_PUSH_LAST, "list", 10, 'c') == LARDER_OK);
        check(change(LARDER_DICT_SET, "large", 140000, 'o') == LARDER_OK);
        *steps_left = step;
        make_changes();
        int left = *steps_left;
        *steps_left = 0;

        check(get("large") == LARDER_OK && was_read(140000, 'n'), "step %d", step);
        check(change(LARDER_DICT_POP_FIRST, "list", 0, 0) == LARDER_OK && was_read(10, 'a'));
        check(change(LARDER_DICT_POP_FIRST, "list", 0, 0) == LARDER_OK && was_read(10, 'b'));
        check(change(LARDER_DICT_DELETE, "large", 0, 0) == LARDER_OK);
        check(free_space() == SIZE, "step %d", step);
        larder_dict_close(dict);
        *steps_left = left;
        check(left == 0 || step > 30);
    }
}

/* ---- Bad calls ------------------------------------------------------------------------------ */

Test(dict, malformed_calls_are_refused_and_change_nothing)
{
    assert_status(larder_dict_open(sandbox_cache, &(larder_dict_options){4096}, &dict),
                  LARDER_INVALID);
    assert_contains(larder_errmsg(NULL), "8K");
    open_dict(0);
    assert_status(change((larder_dict_op)99, "k", 1, 0), LARDER_INVALID);
    assert_status(change(LARDER_DICT_SET, "", 1, 0), LARDER_INVALID);
    call.type = LARDER_DICT_LIST;
    assert_status(larder_dict_change(dict, LARDER_DICT_SET, "k", 1, value, 32, &call),
                  LARDER_INVALID);
    call = (larder_dict_call){.ttl_ms = -1};
    assert_status(larder_dict_change(dict, LARDER_DICT_SET, "k", 1, "v", 1, &call), LARDER_INVALID);
    assert_status(larder_dict_get(dict, "k", 1, &call), LARDER_INVALID);
    cr_assert_eq(free_space(), SIZE);
}

Test(dict, other_reads_refuse_a_list_or_a_large_value)
{
    open_dict(0);
    assert_ok(change(LARDER_DICT_PUSH_LAST, "list", 1, 'a'));
    assert_ok(change(LARDER_DICT_SET, "large", 200000, 'a'));
    assert_status(larder_get(larder_dict_cache(dict), TEXT("list"), buf, sizeof buf, NULL),
                  LARDER_WRONG_TYPE);
    assert_status(larder_get(larder_dict_cache(dict), TEXT("large"), buf, sizeof buf, NULL),
                  LARDER_WRONG_TYPE);
}

Test(dict, no_request_reaches_the_parts)
{
    larder *parts;
    open_dict(0);
    assert_ok(larder_open_namespace(larder_dict_cache(dict), "larder.parts", &parts));
    assert_status(larder_flush(parts), LARDER_INVALID);
    assert_contains(larder_errmsg(parts), "the dict's own");
    larder_close(parts);
}

Test(dict, a_string_is_text_only_if_it_is_utf_8)
{
    static const char *const texts[] = {"", "plain", "sixteen bytes or more, and \xc3\xa9",
                                        "\xe2\x82\xac\xf4\x8f\xbf\xbf"};
    static const char *const others[] = {
        "\x80",         "\xc0\xaf",         "\xe0\x9f\xbf",
        "\xed\xa0\x80", "\xf4\x90\x80\x80", "sixteen bytes or more, and \xc3"};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        cr_assert_eq(larder_string_type(TEXT(texts[i])), LARDER_TYPE_TEXT, "%zu", i);
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        cr_assert_eq(larder_string_type(TEXT(others[i])), LARDER_TYPE_BYTES, "%zu", i);
}
