/* LARDER_OPEN_SHARED, and larder_options.wait. */
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "api/common.h"

SERVED_SUITE(sharing);

#define THREADS 40
#define ROUNDS 100

static larder *shared;
static atomic_uint loads, admitted, started;
static atomic_bool is_over;

static void open_shared(void)
{
    shared = attach((larder_options){.flags = LARDER_OPEN_SHARED, .timeout_ms = ENDLESS});
}

static void on_threads(unsigned count, void *(*run)(void *), void (*meanwhile)(void))
{
    pthread_t threads[THREADS];
    unsigned numbers[THREADS];
    for (unsigned i = 0; i < count; i++) {
        numbers[i] = i;
        check(pthread_create(&threads[i], NULL, run, &numbers[i]) == 0);
    }
    if (meanwhile != NULL)
        meanwhile();
    for (unsigned i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

static void *use_own_key(void *arg)
{
    char key[16];
    char value[16];
    larder_info info;
    larder *other;
    snprintf(key, sizeof key, "key-%u", *(unsigned *)arg);
    for (int i = 0; i < ROUNDS; i++) {
        require(larder_set(shared, TEXT(key), TEXT(key), &(larder_set_options){TAGS(key)}) ==
                LARDER_OK);
        require(larder_get_info(shared, TEXT(key), value, sizeof value, &info) == LARDER_OK);
        sched_yield();
        require(strcmp(info.tags[0], key) == 0);
        require(larder_incr(shared, TEXT(key), 1, NULL, NULL) == LARDER_WRONG_TYPE);
        sched_yield();
        require(strstr(larder_errmsg(shared), key) != NULL);
        require(larder_open_namespace(shared, "other", &other) == LARDER_OK);
        require(larder_incr(other, TEXT("n"), 1, NULL, NULL) == LARDER_OK);
        require(larder_has(other, TEXT(key)) == LARDER_MISS);
        larder_close(other);
        admitted +=
            larder_limit(shared, TEXT("all"), &(larder_rate){1000, HOUR}, NULL, NULL) == LARDER_OK;
    }
    return NULL;
}

Test(sharing, threads_keep_their_errors_and_results_and_share_a_few_connections)
{
    unsigned before = descriptor_count(getpid());
    open_shared();
    on_threads(THREADS, use_own_key, NULL);
    assert_number(increment(in_namespace("other"), "n", 0), THREADS * ROUNDS);
    assert_number(admitted, 1000);
    cr_assert_leq(descriptor_count(getpid()), before + 8);
    cr_assert_leq(stats_of(cache).workers, 1 + 8);
}

static larder_status load_slowly(void **value, size_t *len, void *arg)
{
    (void)arg;
    loads++;
    larder_stats stats = {0};
    for (int tries = 0; stats.flight_waiters < THREADS - 1; tries++)
        require(pause_briefly(tries) && larder_get_stats(shared, &stats) == LARDER_OK);
    *value = strdup("loaded");
    *len = 6;
    return LARDER_OK;
}

static void *join_flight(void *arg)
{
    void *value;
    size_t len;
    require(larder_flight_do(shared, TEXT("k"), load_slowly, arg, NULL, &value, &len) == LARDER_OK);
    require(strcmp(value, "loaded") == 0);
    free(value);
    return NULL;
}

Test(sharing, more_waiters_than_connections_get_one_load)
{
    open_shared();
    on_threads(THREADS, join_flight, NULL);
    assert_number(loads, 1);
}

static void *keep_busy(void *arg)
{
    char value[8];
    for (started++; !is_over;) {
        require(larder_incr(shared, TEXT("busy"), 1, NULL, NULL) == LARDER_OK);
        larder_get(shared, TEXT("k"), value, sizeof value, NULL);
    }
    return arg;
}

static void fork_children(void)
{
    eventually(started == 12);
    for (int i = 0; i < 20; i++) {
        pid_t child = child_fork();
        if (child == 0) {
            require(larder_incr(shared, TEXT("children"), 1, NULL, NULL) == LARDER_OK);
            require(larder_has(shared, TEXT("children")) == LARDER_OK);
            /* What the other threads were using is left behind, and would count as leaked. */
            _exit(0);
        }
        child_join(child);
    }
    is_over = true;
}

Test(sharing, one_thread_forks_while_others_are_in_calls)
{
    open_shared();
    on_threads(12, keep_busy, fork_children);
    assert_number(increment(cache, "children", 0), 20);
}

static void *read_until_new(void *arg)
{
    started++;
    for (int tries = 0; larder_has(shared, TEXT("new")) != LARDER_OK; tries++)
        require(pause_briefly(tries));
    return arg;
}

static void replace_primary(void)
{
    eventually(started == THREADS);
    restart_empty((larder_config){.memory = SMALL_MEMORY});
    put(cache, "new", "v");
}

Test(sharing, readers_follow_a_new_primary_and_keep_no_connection)
{
    open_shared();
    unsigned before = descriptor_count(getpid());
    on_threads(THREADS, read_until_new, replace_primary);
    cr_assert_leq(descriptor_count(getpid()), before + 4);
}

static void *submit_and_leave(void *arg)
{
    size_t count;
    larder_completion done;
    larder_write write = write_incr("n", 1);
    write.context = &done;
    require(larder_poll(shared, &done, 1, &count) == LARDER_OK && count == 0);
    require(larder_submit(shared, &write, 1, 0, NULL) == LARDER_OK);
    require(larder_sync(shared, NULL) == LARDER_OK);
    return arg;
}

Test(sharing, a_thread_gets_no_completion_of_one_that_has_ended)
{
    open_shared();
    for (int i = 0; i < 3; i++)
        on_threads(1, submit_and_leave, NULL);
    assert_number(increment(cache, "n", 0), 3);
}

static void *submit_without_waiting(void *arg)
{
    larder_write write = write_incr("n", 1);
    require(larder_submit(shared, &write, 1, LARDER_SUBMIT_NONBLOCK, NULL) == LARDER_OK);
    return arg;
}

Test(sharing, the_no_wait_writes_of_threads_that_have_ended_are_applied)
{
    assert_ok(larder_open(sandbox_cache, &(larder_options){.flags = LARDER_OPEN_SHARED}, &shared));
    for (int i = 0; i < 3; i++)
        on_threads(1, submit_without_waiting, NULL);
    larder_close(shared);
    assert_number(increment(cache, "n", 0), 3);
}

Test(sharing, a_waiter_that_came_after_an_invalidation_never_takes_an_earlier_ones_seat)
{
    larder_flight led, early, late;
    void *value;
    size_t len;
    open_shared();
    assert_ok(larder_flight_begin(cache, TEXT("k"), NULL, &led));
    assert_ok(larder_flight_begin(shared, TEXT("k"), NULL, &early));
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    assert_ok(larder_flight_begin(shared, TEXT("k"), NULL, &late));
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_STORE, TEXT("stale"),
                            &(larder_set_options){TAGS("t")}};
    assert_status(larder_flight_end(cache, &led, &ending, NULL), LARDER_CHANGED);
    assert_status(larder_flight_wait(shared, &late, HOUR, &value, &len, NULL), LARDER_CHANGED);
}

/* ---- larder_options.wait -------------------------------------------------------------------- */

static int interrupt_when_told(int fd, int events, int64_t timeout_us, void *arg)
{
    (void)arg;
    if (!is_over)
        poll(&(struct pollfd){fd, (short)events}, 1, (int)min_i64(timeout_us / 1000, 10));
    return is_over;
}

Test(sharing, an_interrupted_write_is_not_applied)
{
    for (uint32_t flags = 0; flags <= LARDER_OPEN_SHARED; flags += LARDER_OPEN_SHARED) {
        is_over = false;
        larder *handle = attach((larder_options){.flags = flags | LARDER_OPEN_WITHDRAW_ON_TIMEOUT,
                                                 .timeout_ms = ENDLESS,
                                                 .wait = interrupt_when_told});
        put(handle, "k", "v");
        process_signal(primary, SIGSTOP);
        is_over = true;
        assert_refused(handle, larder_flush(handle), LARDER_INTERRUPTED, "interrupted");
        is_over = false;
        process_signal(primary, SIGCONT);
        stats_of(handle);
        assert_value(handle, "k", "v");
    }
}

static int interrupt_pauses(int fd, int events, int64_t timeout_us, void *arg)
{
    return fd < 0 || interrupt_when_told(fd, events, timeout_us, arg);
}

Test(sharing, an_interrupted_waiter_leaves_the_flight)
{
    larder_flight led, joined;
    void *value;
    size_t len;
    larder *handle =
        attach((larder_options){.flags = LARDER_OPEN_SHARED, .wait = interrupt_pauses});
    assert_ok(larder_flight_begin(handle, TEXT("k"), NULL, &led));
    assert_ok(larder_flight_begin(handle, TEXT("k"), NULL, &joined));
    assert_status(larder_flight_wait(handle, &joined, LARDER_NEVER, &value, &len, NULL),
                  LARDER_INTERRUPTED);
    assert_number(stats_of(handle).flight_waiters, 0);
    assert_ok(larder_flight_is_running(handle, TEXT("k")));
}

static int wake_primary_and_interrupt(int fd, int events, int64_t timeout_us, void *arg)
{
    if (is_over && started)
        process_signal(primary, SIGCONT);
    return interrupt_when_told(fd, events, timeout_us, arg);
}

Test(sharing, an_interrupted_call_leaves_the_flights_of_others_alone)
{
    larder_flight led, other;
    larder *handle = attach((larder_options){
        .flags = LARDER_OPEN_SHARED, .timeout_ms = ENDLESS, .wait = wake_primary_and_interrupt});
    assert_ok(larder_flight_begin(handle, TEXT("k"), NULL, &led));
    is_over = true;
    process_signal(primary, SIGSTOP);
    assert_status(larder_flush_prefix(handle, TEXT("other")), LARDER_INTERRUPTED);
    process_signal(primary, SIGCONT);
    started = true;
    assert_ok(larder_flight_is_running(cache, TEXT("k")));
    process_signal(primary, SIGSTOP);
    assert_status(larder_flight_begin(handle, TEXT("other"), NULL, &other), LARDER_INTERRUPTED);
    eventually(larder_flight_is_running(cache, TEXT("other")) == LARDER_MISS);
}

/* As a greenlet would, that gets the thread while another waits. */
static int call_meanwhile(int fd, int events, int64_t timeout_us, void *arg)
{
    if (shared != NULL && started++ == 0) {
        process_signal(primary, SIGCONT);
        assert_status(larder_incr(shared, TEXT("inner"), 1, NULL, NULL), LARDER_WRONG_TYPE);
    }
    return interrupt_when_told(fd, events, timeout_us, arg);
}

Test(sharing, the_handle_can_be_used_while_its_thread_waits)
{
    shared = attach((larder_options){
        .flags = LARDER_OPEN_SHARED, .timeout_ms = ENDLESS, .wait = call_meanwhile});
    put(cache, "inner", "text");
    put(cache, "outer", "text");
    process_signal(primary, SIGSTOP);
    larder_incr_options by_socket = {.idempotency_key = "1", .idempotency_key_len = 1};
    assert_refused(shared, larder_incr(shared, TEXT("outer"), 1, &by_socket, NULL),
                   LARDER_WRONG_TYPE, "outer");
}
