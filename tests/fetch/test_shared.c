/* One fetcher, on a shared handle, used by many threads or coroutines at once. */
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include <larder/entity.h>

#include "fetch/common.h"

FETCH_SUITE(shared);

#define THREADS 6
#define ROUNDS 150

/* The suite's fetchers are then on it. */
static void share(larder_wait_fn *wait, void *wait_arg)
{
    larder_close(cache);
    cache = cache_open(&(larder_options){.ns = "app",
                                         .timeout_ms = HOUR,
                                         .flags = LARDER_OPEN_SHARED,
                                         .wait = wait,
                                         .wait_arg = wait_arg});
}

static larder_fetcher *app;
static pthread_t threads[THREADS];
static atomic_uint next_number;

static void start_threads(void *(*run)(void *), void *arg)
{
    for (int i = 0; i < THREADS; i++)
        check(pthread_create(&threads[i], NULL, run, arg) == 0);
}

static void join_threads(void)
{
    for (int i = 0; i < THREADS; i++)
        check(pthread_join(threads[i], NULL) == 0);
}

static bool gives(const char *key, const char *value)
{
    char buf[32];
    larder_result result = {buf, sizeof buf};
    return larder_fetch(app, TEXT(key), NULL, &result) == LARDER_OK &&
           result.value_len == strlen(value) && memcmp(buf, value, result.value_len) == 0;
}

static void *fetch_k(void *arg)
{
    require(gives("k", "k1"));
    return arg;
}

Test(shared, threads_that_miss_one_key_share_one_load)
{
    share(NULL, NULL);
    app = define(.loader = origin_load);
    hold("k1");
    start_threads(fetch_k, NULL);
    await_waiters(THREADS - 1);
    let_go("k1");
    join_threads();
    assert_number(loads_of("k"), 1);
}

/* A key's value is the key. One that begins with "!" fails, with the key as its message. */
static void echo(larder_load *load, void *arg)
{
    (void)arg;
    if (*(const char *)load->key == '!')
        larder_load_fail(load, "%s", (const char *)load->key);
    else
        larder_load_value(load, load->key, load->key_len);
}

static void echo_batch(larder_load *const *loads, size_t count, void *arg)
{
    for (size_t i = 0; i < count; i++)
        echo(loads[i], arg);
}

static void fetch_pair(const char *key)
{
    larder_key keys[] = {{TEXT(key)}, {TEXT("common")}};
    larder_result results[2] = {0};
    require(larder_fetch_many(app, keys, 2, &(larder_fetch_options){.timeout_ms = HOUR}, results) ==
            LARDER_OK);
    require(is_text(results[0].value, key) && is_text(results[1].value, "common"));
    free(results[0].value);
    free(results[1].value);
}

static void fail_alone(unsigned number)
{
    char key[16];
    snprintf(key, sizeof key, "!%u", number);
    require(larder_fetch(app, TEXT(key), NULL, &(larder_result){0}) == LARDER_LOAD_FAILED);
    require(strstr(larder_errmsg(larder_fetcher_cache(app)), key) != NULL);
}

static void *use_every_call(void *arg)
{
    unsigned number = next_number++;
    uint64_t seed = number;
    for (int round = 0; round < ROUNDS; round++) {
        const char key[] = {(char)('a' + random_below(&seed, 8)), '\0'};
        uint64_t choice = random_below(&seed, 8);
        if (choice == 0)
            require(larder_fetcher_delete(app, TEXT(key)) <= LARDER_MISS);
        else if (choice == 1)
            require(larder_fetcher_set(app, TEXT(key), TEXT(key), NULL) == LARDER_OK);
        else if (choice == 2)
            fetch_pair(key);
        else if (choice == 3)
            fail_alone(number);
        else if (choice == 4)
            larder_fetcher_run_deferred(app);
        else
            require(gives(key, key));
    }
    return arg;
}

/* With no TTL, every hit under this policy asks for a refresh. */
#define ALWAYS_STALE .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE

Test(shared, threads_get_their_own_values_and_errors_from_every_call)
{
    larder_layer *memory;
    share(NULL, NULL);
    assert_ok(larder_layer_open_private(4096, &memory));
    const larder_layer *layers[] = {memory, larder_layer_shared()};
    const larder_fetcher_config configs[] = {
        {.ttl_ms = HOUR, .loader = echo},
        {.batch_loader = echo_batch, ALWAYS_STALE},
        {.loader = echo,
         .batch_loader = echo_batch,
         ALWAYS_STALE,
         .threads = 2,
         .layers = layers,
         .layer_count = 2},
    };
    for (size_t i = 0; i < COUNT_OF(configs); i++) {
        app = fetcher_open(configs[i]);
        start_threads(use_every_call, NULL);
        join_threads();
        fetcher_close(app);
    }
    larder_layer_close(memory);
}

static atomic_bool has_forked_enough;

static void *fetch_until_told(void *arg)
{
    while (!has_forked_enough)
        require(gives("a", "a") && larder_fetcher_delete(app, TEXT("a")) <= LARDER_MISS &&
                gives("b", "b"));
    return arg;
}

static const char *use_in_child(void)
{
    require(gives("a", "a") && gives("b", "b"));
    larder_fetcher_run_deferred(app);
    fail_alone(0);
    return "done";
}

Test(shared, one_thread_forks_while_others_are_in_a_call)
{
    share(NULL, NULL);
    app = define(.loader = echo, ALWAYS_STALE);
    start_threads(fetch_until_told, NULL);
    for (int i = 0; i < 20; i++)
        assert_text(worker_join(in_worker(use_in_child())), "done");
    has_forked_enough = true;
    join_threads();
}

static void echo_id(larder_load *load, larder_params params, void *arg)
{
    (void)arg;
    larder_load_value(load, TEXT(larder_param_value(params, "id", NULL)));
}

static void *use_service(void *service)
{
    char id[16];
    char buf[16];
    larder_entity_cache *users;
    snprintf(id, sizeof id, "user-%u", next_number++);
    require(larder_service_find(service, "User", NULL, &users) == LARDER_OK);
    for (int round = 0; round < 10 * ROUNDS; round++) {
        larder_result result = {buf, sizeof buf};
        require(larder_entity_fetch(users, LARDER_PARAMS({"id", id}), NULL, &result) == LARDER_OK);
        require(result.value_len == strlen(id) && memcmp(buf, id, result.value_len) == 0);
        if (round % 100 == 0)
            require(larder_entity_invalidate(service, "User", LARDER_PARAMS({"id", id}), 0, NULL) ==
                    LARDER_OK);
    }
    return NULL;
}

Test(shared, threads_get_their_own_entities_from_one_service)
{
    static const larder_scope scopes[] = {{"global"}};
    static const larder_entity entities[] = {{"User", "global", {"id"}}};
    static const larder_entity_config configs[] = {{"User", HOUR, echo_id, .timeout_ms = HOUR}};
    larder_service *service;
    share(NULL, NULL);
    assert_ok(larder_service_open(
        cache, NULL, &(larder_service_options){LARDER_TABLES(scopes, entities, configs)},
        &service));
    start_threads(use_service, service);
    join_threads();
    larder_service_close(service);
}

/* ---- Coroutines, and interruptions ---------------------------------------------------------- */

static int sleep_briefly(int fd, int events, int64_t timeout_us)
{
    poll(&(struct pollfd){fd, (short)events, 0}, 1, timeout_us < 1000 ? 0 : 1);
    return 0;
}

/* A pause with no descriptor is a wait for another's load. The other coroutine then finishes. */
static int finish_other_load(int fd, int events, int64_t timeout_us, void *arg)
{
    larder_load *load = *(larder_load **)arg;
    if (fd >= 0 || load == NULL)
        return sleep_briefly(fd, events, timeout_us);
    *(larder_load **)arg = NULL;
    require(gives("j", "j1"));
    larder_load_value(load, TEXT("theirs"));
    require(larder_fetch_commit(load, NULL) == LARDER_OK);
    return 0;
}

Test(shared, a_fetch_waits_for_a_load_that_a_coroutine_of_its_own_thread_finishes)
{
    static larder_load *suspended;
    larder_load *load;
    share(finish_other_load, &suspended);
    app = define(.loader = origin_load);
    assert_status(larder_fetch_begin(app, TEXT("k"), NULL, &(larder_result){0}, &load),
                  LARDER_MISS);
    suspended = load;
    assert_text(fetch(app, "k"), "theirs loaded");
    assert_number(loads_of("k"), 0);
}

static void load_after_others_have_run(larder_load *load, void *arg)
{
    fetch_pair("other");
    fail_alone(1);
    larder_fetcher_run_deferred(app);
    echo(load, arg);
}

Test(shared, other_calls_on_a_loader_s_thread_leave_its_own_call_whole)
{
    share(NULL, NULL);
    app = define(.loader = echo, ALWAYS_STALE);
    assert_text(fetch(app, "k", .loader = load_after_others_have_run), "k loaded");
    assert_text(fetch(app, "k", .loader = load_after_others_have_run), "k stale");
    assert_number(larder_fetcher_run_deferred(app), 1);
}

static int interrupt_once(int fd, int events, int64_t timeout_us, void *is_pending)
{
    return fd < 0 && atomic_exchange((atomic_bool *)is_pending, false)
               ? 1
               : sleep_briefly(fd, events, timeout_us);
}

Test(shared, one_interruption_ends_a_call_for_many_keys)
{
    static atomic_bool is_pending;
    larder_fetcher *plain = define(.loader = origin_load);
    struct worker leaders[] = {start_leader(plain, "a1"), start_leader(plain, "b1")};
    share(interrupt_once, &is_pending);
    const char *interrupted = larder_strerror(LARDER_INTERRUPTED);

    is_pending = true;
    assert_text(fetch_many(define(.loader = origin_load), "abc"),
                text_of("%s, cancelled, cancelled", interrupted));
    is_pending = true;
    assert_text(fetch_many(define(.batch_loader = origin_load_batch), "abc"),
                text_of("%s, %s, c1 loaded", interrupted, interrupted));
    await_waiters(0);
    let_go("a1");
    let_go("b1");
    assert_text(worker_join(leaders[0]), "a1 loaded");
    assert_text(worker_join(leaders[1]), "b1 loaded");
}
