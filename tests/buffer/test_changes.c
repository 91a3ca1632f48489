/* Each kind of change is buffered: it needs no primary and no system call, and is seen at once. */
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <larder/limit.h>

#include "buffer/common.h"

BUFFER_SUITE(changes);

static larder *writer;
static larder *readers[3];

static bool all_see(const char *key, const char *expected)
{
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        if (strcmp(value_of(readers[i], key), expected) != 0)
            return false;
    }
    return true;
}

static larder_info info_of(const char *key)
{
    larder_info info;
    require(larder_inspect(readers[0], TEXT(key), &info) == LARDER_OK);
    return info;
}

/*
 * Runs the changes in a worker of a stopped primary, with system calls forbidden. Beforehand "old"
 * is "5" in the table. Returns with everything applied.
 */
static void run_buffered(void (*changes)(void))
{
    serve();
    put(cache, "old", "5", .ttl_ms = HOUR, TAGS("red"), .user_flags = 7);
    pid_t worker = child_fork();
    if (worker == 0) {
        readers[0] = attach_as(LARDER_WRITES_SOCKET);
        readers[1] = attach_as(LARDER_WRITES_BUFFERED);
        readers[2] = writer = attach_as(LARDER_WRITES_BUFFERED);
        /* What a handle allocates once: room for tags, for completions and for its limiters. */
        larder_write warm = {LARDER_OP_ADD, TEXT("old"), TEXT(""),
                             &(larder_set_options){TAGS("red", "green")}, .context = &warm};
        require(larder_submit(writer, &warm, 1, 0, NULL) == LARDER_OK);
        require(larder_poll(writer, &(larder_completion){0}, 1, &(size_t){0}) == LARDER_OK);
        require(larder_sync(writer, NULL) == LARDER_EXISTS && info_of("old").tag_count == 1);
        for (size_t i = 0; i < COUNT_OF(readers); i++)
            larder_limit_peek(readers[i], TEXT("warm"), &(larder_rate){1, HOUR}, NULL, NULL);
        raise(SIGSTOP);
        forbid_system_calls();
        changes();
        /* A sanitizer's _exit() makes system calls of its own. */
        syscall(SYS_exit_group, 0);
    }
    await_signal(worker, SIGSTOP);
    process_signal(primary, SIGSTOP);
    process_signal(worker, SIGCONT);
    child_join(worker);
    process_signal(primary, SIGCONT);
    assert_number(stats_of(cache).socket_writes, 1);
    assert_sound();
}

static void sets(void)
{
    larder_set_options options = {.ttl_ms = SECOND, TAGS("green"), .user_flags = 9};
    require(larder_set(writer, TEXT("new"), TEXT("a"), &options) == LARDER_OK);
    require(all_see("new", "a"));
    larder_info info = info_of("new");
    require(info.ttl_ms == SECOND && info.user_flags == 9 && strcmp(info.tags[0], "green") == 0);

    options = (larder_set_options){.flags = LARDER_SET_KEEP_EXPIRY | LARDER_NO_DISK};
    require(larder_set(writer, TEXT("old"), TEXT(""), &options) == LARDER_OK);
    require(all_see("old", ""));
    info = info_of("old");
    require(info.ttl_ms == HOUR && info.tag_count == 0 && info.flags == LARDER_NO_DISK);
}

Test(changes, set)
{
    run_buffered(sets);
    assert_value(cache, "new", "a");
    assert_value(cache, "old", "");
    time_advance(SECOND);
    assert_absent(cache, "new");
}

static void adds(void)
{
    require(larder_add(writer, TEXT("old"), TEXT("a"), NULL) == LARDER_EXISTS);
    require(larder_add(writer, TEXT("new"), TEXT("b"), NULL) == LARDER_OK);
    require(larder_add(readers[1], TEXT("new"), TEXT("c"), NULL) == LARDER_EXISTS);
    require(all_see("old", "5") && all_see("new", "b"));
}

Test(changes, add)
{
    run_buffered(adds);
    assert_value(cache, "new", "b");
}

static void replaces(void)
{
    require(larder_replace(writer, TEXT("new"), TEXT("a"), NULL) == LARDER_MISS);
    require(larder_replace(writer, TEXT("old"), TEXT("b"), NULL) == LARDER_OK);
    require(all_see("old", "b") && all_see("new", "(miss)"));
}

Test(changes, replace)
{
    run_buffered(replaces);
    assert_value(cache, "old", "b");
}

static void swaps(void)
{
    uint64_t first = info_of("old").version;
    require(larder_cas(writer, TEXT("new"), TEXT("a"), first, NULL) == LARDER_MISS);
    require(larder_cas(writer, TEXT("old"), TEXT("b"), first, NULL) == LARDER_OK);
    require(larder_cas(readers[1], TEXT("old"), TEXT("c"), first, NULL) == LARDER_CHANGED);
    uint64_t second = info_of("old").version;
    require(second > first && all_see("old", "b"));
    require(larder_cas(readers[1], TEXT("old"), TEXT("d"), second, NULL) == LARDER_OK);
    require(info_of("old").version > second && all_see("old", "d"));
}

Test(changes, compare_and_set)
{
    run_buffered(swaps);
    assert_value(cache, "old", "d");
}

static void touches(void)
{
    uint64_t version = info_of("old").version;
    require(larder_touch(writer, TEXT("new"), SECOND) == LARDER_MISS);
    require(larder_touch(writer, TEXT("old"), 2 * HOUR) == LARDER_OK);
    larder_info info = info_of("old");
    require(info.ttl_ms == 2 * HOUR && info.version == version && info.user_flags == 7);
    require(all_see("old", "5"));
}

Test(changes, touch)
{
    run_buffered(touches);
    time_advance(2 * HOUR - 1);
    assert_value(cache, "old", "5");
    time_advance(1);
    assert_absent(cache, "old");
}

static void deletes(void)
{
    require(larder_delete(writer, TEXT("old")) == LARDER_OK && all_see("old", "(miss)"));
    require(larder_delete(readers[1], TEXT("old")) == LARDER_MISS);
    require(larder_delete(writer, TEXT("new")) == LARDER_MISS);
    require(larder_add(writer, TEXT("new"), TEXT("a"), NULL) == LARDER_OK);
    require(larder_delete(readers[1], TEXT("new")) == LARDER_OK && all_see("new", "(miss)"));
}

Test(changes, delete)
{
    run_buffered(deletes);
    assert_number(stats_of(cache).entries, 0);
}

static void increments(void)
{
    int64_t value;
    larder_incr_options options = {.flags = LARDER_INCR_IF_PRESENT};
    require(larder_incr(writer, TEXT("new"), 1, &options, NULL) == LARDER_MISS);
    options = (larder_incr_options){.ttl_if_new_ms = SECOND};
    require(larder_incr(writer, TEXT("new"), -3, &options, &value) == LARDER_OK && value == -3);
    require(larder_incr(writer, TEXT("old"), 1, &options, &value) == LARDER_OK && value == 6);
    require(larder_incr(readers[1], TEXT("old"), 1, NULL, &value) == LARDER_OK && value == 7);
    require(larder_incr(writer, TEXT("old"), INT64_MAX, NULL, NULL) == LARDER_OVERFLOW);
    require(larder_set(writer, TEXT("text"), TEXT("a"), NULL) == LARDER_OK);
    require(larder_incr(writer, TEXT("text"), 1, NULL, NULL) == LARDER_WRONG_TYPE);
    require(strstr(larder_errmsg(writer), "\"text\": the value is not a decimal") != NULL);
    require(all_see("old", "7") && all_see("new", "-3"));
    require(info_of("old").ttl_ms == HOUR && info_of("new").ttl_ms == SECOND);
}

Test(changes, incr)
{
    run_buffered(increments);
    assert_value(cache, "old", "7");
    assert_ok(larder_invalidate(cache, LIST("red"), NULL));
    assert_absent(cache, "old");
}

static const larder_rate rates[] = {
    {3, HOUR, LARDER_FIXED_WINDOW},
    {3, HOUR, LARDER_SLIDING_WINDOW},
    {3, HOUR, LARDER_GCRA},
};

static void limits(void)
{
    larder_decision made;
    larder_decision seen;
    for (const larder_rate *rate = rates; rate < rates + COUNT_OF(rates); rate++) {
        for (uint64_t taken = 1; taken <= 3; taken++) {
            larder *handle = readers[1 + taken % 2];
            require(larder_limit(handle, TEXT("ip"), rate, NULL, &made) == LARDER_OK);
            larder_limit_peek(readers[0], TEXT("ip"), rate, NULL, &seen);
            require(made.remaining == 3 - taken && seen.remaining == made.remaining);
        }
        require(larder_limit(writer, TEXT("ip"), rate, NULL, &made) == LARDER_RATE_LIMITED);
        require(made.retry_ms > 0);
        require(larder_limit(writer, TEXT("other"), rate, NULL, NULL) == LARDER_OK);
        require(larder_limit_reset(writer, TEXT("other"), rate) == LARDER_OK);
    }
}

Test(changes, each_limiter)
{
    larder_decision made;
    run_buffered(limits);
    for (const larder_rate *rate = rates; rate < rates + COUNT_OF(rates); rate++) {
        assert_status(larder_limit(cache, TEXT("ip"), rate, NULL, NULL), LARDER_RATE_LIMITED);
        assert_ok(larder_limit(cache, TEXT("other"), rate, NULL, &made));
        assert_number(made.remaining, 2);
    }
}

static void batches(void)
{
    size_t deleted;
    larder_item stored[] = {{TEXT("a"), TEXT("1")}, {TEXT("b"), TEXT("2")}, {TEXT("a"), TEXT("3")}};
    require(larder_set_many(writer, stored, COUNT_OF(stored)) == LARDER_OK);
    require(all_see("a", "3") && all_see("b", "2"));
    larder_item gone[] = {{TEXT("old")}, {TEXT("absent")}, {TEXT("b")}};
    require(larder_delete_many(writer, gone, COUNT_OF(gone), &deleted) == LARDER_OK);
    require(deleted == 2 && gone[1].status == LARDER_MISS);
    require(all_see("old", "(miss)") && all_see("b", "(miss)"));

    char value[8];
    larder_read reads[] = {{TEXT("old"), value, sizeof value}, {TEXT("a"), value, sizeof value}};
    require(larder_get_many(readers[0], reads, COUNT_OF(reads)) == LARDER_OK);
    require(reads[0].status == LARDER_MISS && reads[1].status == LARDER_OK && value[0] == '3');
}

Test(changes, many_at_once)
{
    run_buffered(batches);
    assert_value(cache, "a", "3");
    assert_number(stats_of(cache).entries, 1);
}

static void submissions(void)
{
    const larder_status expected[] = {LARDER_OK, LARDER_EXISTS, LARDER_OK, LARDER_CHANGED,
                                      LARDER_OK, LARDER_OK,     LARDER_OK};
    larder_write writes[] = {
        {LARDER_OP_SET, TEXT("new"), TEXT("1")},
        {LARDER_OP_ADD, TEXT("new"), TEXT("2")},
        {LARDER_OP_REPLACE, TEXT("new"), TEXT("3")},
        {LARDER_OP_CAS, TEXT("new"), TEXT("4"), .version = 1},
        {LARDER_OP_TOUCH, TEXT("new"), .ttl_ms = SECOND},
        {LARDER_OP_DELETE, TEXT("old")},
        {LARDER_OP_INCR, TEXT("new"), .delta = 10},
    };
    larder_completion done[COUNT_OF(writes)];
    size_t count;
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        writes[i].context = &writes[i];
    require(larder_submit(writer, writes, COUNT_OF(writes), 0, NULL) == LARDER_OK);
    require(all_see("new", "13") && all_see("old", "(miss)"));
    require(larder_poll(writer, done, COUNT_OF(done), &count) == LARDER_OK);
    require(count == COUNT_OF(done) && done[count - 1].value == 13);
    for (size_t i = 0; i < count; i++)
        require(done[i].context == &writes[i] && done[i].status == expected[i]);
    require(larder_sync(writer, &count) == LARDER_EXISTS && count == 2);
}

Test(changes, without_waiting)
{
    run_buffered(submissions);
    assert_value(cache, "new", "13");
}

Test(changes, a_completion_makes_the_poll_descriptor_readable)
{
    struct pollfd ready = {.events = POLLIN};
    larder_write set = {LARDER_OP_SET, TEXT("k"), TEXT("v"), .context = &set};
    size_t count;
    writer = serve_buffered();
    assert_ok(larder_poll_fd(writer, &ready.fd));
    assert_buffered(writer, assert_ok(larder_submit(writer, &set, 1, 0, NULL)));
    assert_number(poll(&ready, 1, 30000), 1);
    assert_ok(larder_poll(writer, &(larder_completion){0}, 1, &count));
    assert_number(count, 1);
    assert_number(poll(&ready, 1, 0), 0);
}

Test(changes, are_applied_with_no_one_asking_and_then_cost_readers_nothing)
{
    switches->passes_wait = false;
    writer = serve_buffered();
    assert_buffered(writer, put(writer, "k", "v"));
    eventually(!is_in_summary("k"));
    assert_value(cache, "k", "v");
}
