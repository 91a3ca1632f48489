/* Many workers, and workers that die. */
#include <signal.h>
#include <sys/resource.h>
#include <time.h>

#include "api/common.h"

BARE_SUITE(workers);

static void find_it_warm(unsigned index)
{
    (void)index;
    larder *handle;
    require(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
    require(count_present(handle, (struct keys){"k", 0, 1000}) == 1000);
}

Test(workers, a_new_one_is_warm_at_once)
{
    serve((larder_config){.memory = SMALL_MEMORY});
    fill(cache, (struct keys){"k", 0, 1000}, 100, NULL);
    faults->requests = 0;
    workers_run(2, find_it_warm);
    assert_number(faults->requests, 0);
}

#define PROCESSES 32
#define HANDLES_EACH 32

static struct barrier attached;
static struct barrier counted;

static void attach_many(unsigned index)
{
    (void)index;
    larder *handles[HANDLES_EACH];
    for (size_t i = 0; i < HANDLES_EACH; i++) {
        require(larder_open(sandbox_cache, &(larder_options){.timeout_ms = ENDLESS}, &handles[i]) ==
                LARDER_OK);
    }
    barrier_pass(&attached);
    barrier_pass(&counted);
    for (size_t i = 0; i < HANDLES_EACH; i++) {
        require(value_is(handles[i], "k", "v"));
        require(larder_incr(handles[i], TEXT("n"), 1, NULL, NULL) == LARDER_OK);
    }
}

Test(workers, at_least_1024_attach_under_the_usual_descriptor_limit)
{
    struct rlimit limit;
    cr_assert_eq(getrlimit(RLIMIT_NOFILE, &limit), 0);
    if (limit.rlim_max < 2048)
        cr_skip_test("the hard limit on descriptors is too low");
    limit.rlim_cur = 1024;
    cr_assert_eq(setrlimit(RLIMIT_NOFILE, &limit), 0);
    serve((larder_config){.memory = MIB});
    put(cache, "k", "v");

    attached = barrier_make();
    counted = barrier_make();
    workers_start(PROCESSES, attach_many);
    barrier_pass(&attached);
    assert_number(stats_of(cache).workers, 1025);
    barrier_pass(&counted);
    workers_join();
    assert_number(stats_of(cache).hits, 1024);
    assert_value(cache, "n", "1024");
}

Test(workers, one_too_many_is_busy_until_another_leaves)
{
    larder *refused;
    serve((larder_config){.memory = MIB, .max_workers = 2});
    larder *second = cache_open(NULL);
    assert_refused(NULL, larder_open(sandbox_cache, NULL, &refused), LARDER_BUSY,
                   "max-workers is 2");
    put(second, "k", "v");
    larder_close(second);
    eventually(primary_answers());
}

Test(workers, operators_have_places_of_their_own_and_take_none_from_workers)
{
    const larder_options manages = {.flags = LARDER_OPEN_OPERATOR};
    larder *refused;
    serve((larder_config){.memory = MIB, .max_workers = 2});
    larder *manager = attach(manages);
    attach((larder_options){0});
    assert_refused(NULL, larder_open(sandbox_cache, NULL, &refused), LARDER_BUSY,
                   "max-workers is 2");
    assert_ok(larder_check(sandbox_cache, NULL, NULL));

    eventually(stats_of(manager).workers == 3);
    for (int i = 0; i < 3; i++)
        attach(manages);
    assert_status(larder_open(sandbox_cache, &manages, &refused), LARDER_BUSY);
    assert_ok(larder_stop(manager, 0));
}

Test(workers, a_lower_limit_holds_for_those_that_the_last_primary_knew)
{
    serve((larder_config){.memory = MIB, .max_workers = 2});
    larder *second = attach((larder_options){0});
    put(second, "k", "v");
    process_signal(primary, SIGKILL);
    primary = primary_start(&(larder_config){.memory = MIB, .disk = SMALL_DISK, .max_workers = 1});
    put(cache, "k", "first");
    assert_refused(second, set_text(second, "k", "second"), LARDER_BUSY, "max-workers is 1");
}

Test(workers, a_primary_out_of_descriptors_refuses_newcomers_and_serves_the_rest)
{
    struct rlimit before;
    larder *refused;
    serve((larder_config){.memory = MIB});
    put(cache, "k", "v");
    await_applied(cache);
    cr_assert_eq(prlimit(primary, RLIMIT_NOFILE, NULL, &before), 0);
    const struct rlimit tight = {descriptor_count(primary) + 4, before.rlim_max};
    cr_assert_eq(prlimit(primary, RLIMIT_NOFILE, &tight, NULL), 0);
    for (int i = 0; i < 4; i++)
        attach((larder_options){0});

    assert_refused(NULL, larder_open(sandbox_cache, NULL, &refused), LARDER_BUSY, "open files");
    assert_number(increment(cache, "n", 1), 1);
    cr_assert_eq(prlimit(primary, RLIMIT_NOFILE, &before, NULL), 0);
    cr_assert(primary_answers());
}

/* ---- Killed at random moments --------------------------------------------------------------- */

#define MOST_WORKERS 64
#define VICTIMS_AT_ONCE 4
#define RESPAWNS ENDURANCE(2000)
#define KEYS 16
#define LONGEST_VALUE (256 * KIB)

static struct {
    atomic_bool over;
    atomic_llong begun; /* increments by the victims */
    atomic_llong returned;
} * books;

/* Each value is the first bytes of this, so a damaged one reveals itself. */
static uint8_t *pattern;
static uint8_t *buf;

static void verify(larder *handle, const char *key)
{
    larder_info info;
    larder_status status = larder_get_info(handle, TEXT(key), buf, LONGEST_VALUE, &info);
    require(status == LARDER_OK || status == LARDER_MISS);
    require(status == LARDER_MISS ||
            (info.value_len == info.user_flags && memcmp(buf, pattern, info.value_len) == 0));
}

static void act_at_random(larder *handle, uint64_t *seed)
{
    const char *key = text_of("k%u", (unsigned)random_below(seed, KEYS));
    uint32_t len = (uint32_t)(LONGEST_VALUE >> random_below(seed, 18));
    const larder_set_options options = {TAGS(key), .user_flags = len};
    const larder_write write = {LARDER_OP_SET, TEXT(key), pattern, len, &options};
    uint64_t killed;
    larder_stats stats;

    switch (random_below(seed, 16)) {
    case 0:
        require(larder_invalidate(handle, LIST(key), &killed) == LARDER_OK && killed <= 1);
        break;
    case 1:
        require(larder_get_stats(handle, &stats) == LARDER_OK);
        break;
    case 2:
    case 3:
        require(larder_set(handle, TEXT(key), pattern, len, &options) == LARDER_OK);
        break;
    case 4:
    case 5:
        books->begun++;
        require(larder_incr(handle, TEXT("victims"), 1, NULL, NULL) == LARDER_OK);
        books->returned++;
        break;
    default:
        require(larder_submit(handle, &write, 1, 0, NULL) == LARDER_OK);
        verify(handle, key);
    }
}

/* A kernel timer delivers the SIGKILL, so it can land on any instruction. */
static void doom(uint64_t *seed)
{
    timer_t timer;
    struct sigevent death = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec life = {.it_value.tv_nsec = 1 + (long)random_below(seed, 400000)};
    require(timer_create(CLOCK_MONOTONIC, &death, &timer) == 0);
    require(timer_settime(timer, 0, &life, NULL) == 0);
}

/* The timer starts at a random step, so that on a slow machine not every life ends in the first. */
static _Noreturn void live_briefly(uint64_t seed)
{
    larder *handle = cache;
    uint64_t fatal_step = random_below(&seed, 5);
    for (uint64_t step = 0;; step++) {
        if (step == fatal_step)
            doom(&seed);
        if (step == 0 && random_below(&seed, 2) == 0)
            require(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
        act_at_random(handle, &seed);
    }
}

static void carry_on(unsigned index)
{
    const char *counter = index == 0 ? "first" : "second";
    for (int64_t i = 1; !books->over; i++) {
        int64_t value;
        require(larder_incr(cache, TEXT(counter), 1, NULL, &value) == LARDER_OK && value == i);
        verify(cache, text_of("k%u", (unsigned)i % KEYS));
        pause_briefly(0);
    }
}

static void respawn(unsigned count)
{
    pid_t victims[VICTIMS_AT_ONCE];
    for (unsigned i = 0; i < count + VICTIMS_AT_ONCE; i++) {
        pid_t *victim = &victims[i % VICTIMS_AT_ONCE];
        if (i >= VICTIMS_AT_ONCE)
            await_signal(*victim, SIGKILL);
        if (i < count && (*victim = child_fork()) == 0)
            live_briefly(i);
    }
}

Test(workers, killed_at_random_moments_they_harm_no_one_and_leak_nothing)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY, .max_workers = MOST_WORKERS});
    books = shared_memory(sizeof *books);
    buf = scratch(LONGEST_VALUE);
    pattern = scratch(LONGEST_VALUE);
    random_bytes(1, pattern, LONGEST_VALUE);
    size_t heap = primary_heap(cache);
    unsigned descriptors = descriptor_count(primary);

    workers_start(2, carry_on);
    respawn(RESPAWNS);
    books->over = true;
    workers_join();

    eventually(stats_of(cache).workers == 1 && descriptor_count(primary) == descriptors);
    cr_assert_lt(primary_heap(cache), heap + 16 * KIB);
    int64_t applied = increment(cache, "victims", 0);
    cr_assert_gt(books->returned, 0);
    cr_assert(applied >= books->returned && applied <= books->begun);
    for (int i = 1; i < MOST_WORKERS; i++)
        put(attach((larder_options){0}), "k", "v");
    assert_number(stats_of(cache).workers, MOST_WORKERS);
}
