/* One entry's life: loading, grace, timeouts, not-found, and what a hit may cost. */
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "entities/shop.h"
#include "faults/famine.h"

#define TTL (10 * SECOND)
#define GRACE (5 * SECOND)
#define INVOICE "Invoice:1:i"

/* Shared by the test's processes and threads. */
static struct origin {
    enum {
        GIVES_VALUE,
        GIVES_NOTHING,
        FAILS
    } answer;
    bool is_held;
    sem_t arrived;
    sem_t released;
    atomic_uint loads;
    char stale[16];
    int64_t stale_age_ms;
    int64_t deadline_ms;
} * origin;

/* The value is the invoice's id, and the number of the load. */
static void load_invoice(larder_load *load, larder_params params, void *arg)
{
    char value[32];
    unsigned number = ++origin->loads;
    (void)arg;
    snprintf(origin->stale, sizeof origin->stale, "%.*s", (int)load->stale_len,
             load->stale != NULL ? (const char *)load->stale : "");
    origin->stale_age_ms = load->stale_age_ms;
    origin->deadline_ms = load->monotonic_deadline_ms;
    if (origin->is_held) {
        sem_post(&origin->arrived);
        sem_wait(&origin->released);
    }
    snprintf(value, sizeof value, "%s%u", larder_param_value(params, "invoiceId", NULL), number);
    if (origin->answer == GIVES_VALUE)
        larder_load_value(load, TEXT(value));
    else if (origin->answer == GIVES_NOTHING)
        larder_load_not_found(load);
    else
        larder_load_fail(load, "the database is down");
}

static void enter(void)
{
    shop_enter();
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    origin = shared_memory(sizeof *origin);
    sem_init(&origin->arrived, 1, 0);
    sem_init(&origin->released, 1, 0);
}

static void leave(void)
{
    sem_post(&origin->released);
    shop_leave();
}

TestSuite(operations, .init = enter, .fini = leave, .timeout = 120);

static larder_service *invoices(larder_entity_config config, larder_service_options options)
{
    config.entity = "Invoice";
    config.ttl_ms = TTL;
    config.loader = load_invoice;
    options.configs = &config;
    options.config_count = 1;
    return service_open(cache, options);
}

static void assert_life(larder_service *service, int64_t grace_ms)
{
    origin->loads = 0;
    origin->answer = GIVES_VALUE;
    assert_text(got(service, INVOICE), "(miss)");
    assert_text(fetched(service, INVOICE), "i1");
    time_advance(TTL - 1);
    assert_text(fetched(service, INVOICE), "i1");
    assert_number(origin->loads, 1);

    origin->answer = FAILS;
    time_advance(grace_ms);
    if (grace_ms > 0) {
        assert_text(got(service, INVOICE), "i1(stale)");
        assert_text(fetched(service, INVOICE), "i1(stale)");
        assert_text(origin->stale, "i1");
        assert_number(origin->stale_age_ms, TTL + grace_ms - 1);
    }
    time_advance(1);
    assert_text(got(service, INVOICE), "(miss)");
    assert_text(fetched(service, INVOICE), larder_strerror(LARDER_LOAD_FAILED));
    assert_contains(larder_errmsg(cache), "the database is down");
    assert_text(origin->stale, "");
}

Test(operations, an_entry_is_fresh_then_a_fallback_for_its_grace_then_gone)
{
    const struct {
        int64_t of_config, of_service, in_effect;
        uint32_t threads;
    } graces[] = {
        {0, 0, 0},         {GRACE, 0, GRACE},    {GRACE, 0, GRACE, .threads = 1},
        {0, GRACE, GRACE}, {GRACE, HOUR, GRACE}, {LARDER_NO_TIME, GRACE, 0},
    };
    for (size_t i = 0; i < COUNT_OF(graces); i++)
        assert_life(
            invoices((larder_entity_config){.grace_ms = graces[i].of_config, .timeout_ms = ENDLESS},
                     (larder_service_options){.grace_ms = graces[i].of_service,
                                              .threads = graces[i].threads}),
            graces[i].in_effect);
}

Test(operations, in_grace_a_caller_gets_the_new_value_and_never_an_invalidated_one)
{
    larder_service *service =
        invoices((larder_entity_config){.grace_ms = GRACE}, (larder_service_options){0});
    store(service, INVOICE, "old");
    time_advance(TTL);
    int64_t before_ms = clock_timer_us() / 1000;
    assert_text(fetched(service, INVOICE), "i1");
    check(origin->deadline_ms >= before_ms + SECOND &&
          origin->deadline_ms <= clock_timer_us() / 1000 + 1 + SECOND);

    time_advance(TTL);
    origin->answer = FAILS;
    assert_ok(invalidate(service, "Account:1", 0, NULL));
    assert_text(fetched(service, INVOICE), larder_strerror(LARDER_LOAD_FAILED));
    assert_text(origin->stale, "");
}

Test(operations, with_threads_a_timeout_returns_and_the_loader_keeps_its_parameters)
{
    larder_service *service = invoices((larder_entity_config){.grace_ms = GRACE, .timeout_ms = 100},
                                       (larder_service_options){.threads = 1});
    store(service, INVOICE, "old");
    time_advance(TTL);
    origin->is_held = true;
    /* A load whose time is up before a thread takes it is never begun. */
    do
        assert_text(fetched(service, INVOICE), "old(stale)");
    while (sem_trywait(&origin->arrived) != 0);

    for (int i = 0; i < 8; i++)
        refer("Invoice:9:overwritten");
    sem_post(&origin->released);
    eventually(strcmp(got(service, INVOICE), "i1") == 0);
}

Test(operations, without_threads_waiting_for_another_process_s_load_times_out)
{
    larder_service *service = invoices((larder_entity_config){.grace_ms = GRACE, .timeout_ms = 10},
                                       (larder_service_options){0});
    store(service, INVOICE, "old");
    time_advance(TTL);
    origin->is_held = true;
    pid_t leader = child_fork();
    if (leader == 0) {
        require(strcmp(fetched(service, INVOICE), "i1") == 0);
        child_exit();
    }
    sem_wait(&origin->arrived);
    assert_text(fetched(service, INVOICE), "old(stale)");
    time_advance(GRACE);
    assert_text(fetched(service, INVOICE), larder_strerror(LARDER_TIMEOUT));

    sem_post(&origin->released);
    child_join(leader);
    assert_text(fetched(service, INVOICE), "i1");
    assert_number(origin->loads, 1);
}

Test(operations, a_not_found_is_kept_only_on_request_and_dies_like_a_value)
{
    larder_service *forgetful = invoices((larder_entity_config){0}, (larder_service_options){0});
    origin->answer = GIVES_NOTHING;
    assert_text(fetched(forgetful, INVOICE), "(not found)");
    assert_text(got(forgetful, INVOICE), "(miss)");

    larder_service *service =
        invoices((larder_entity_config){.not_found_ttl_ms = SECOND}, (larder_service_options){0});
    assert_text(fetched(service, INVOICE), "(not found)");
    time_advance(SECOND - 1);
    assert_text(fetched(service, INVOICE), "(not found)");
    assert_number(origin->loads, 2);
    time_advance(1);
    assert_text(fetched(service, INVOICE), "(not found)");
    assert_number(origin->loads, 3);

    origin->answer = GIVES_VALUE;
    assert_ok(invalidate(service, "Account:1", 0, NULL));
    assert_text(fetched(service, INVOICE), "i4");
}

Test(operations, set_and_delete_change_one_entry_of_one_configuration)
{
    larder_service *shop = shop_open(cache, (larder_service_options){0});
    const char *bystanders[] = {"Product/full:1:a:x", "Product/card:1:a:y", "Review:1:a:x:r"};
    for (size_t i = 0; i < COUNT_OF(bystanders); i++)
        store(shop, bystanders[i], "spared");
    store(shop, "Product/card:1:a:x", "card");
    assert_value(cache, "entry:Product/card:accountId=1:projectId=a:productId=x", "card");
    assert_ok(larder_entity_delete(config_of(shop, "Product/card"), refer("Product:1:a:x").params));
    assert_text(fetched(shop, "Product/card:1:a:x"), "(miss)");
    for (size_t i = 0; i < COUNT_OF(bystanders); i++)
        assert_text(got(shop, bystanders[i]), "spared");
}

static void load_from_invoice(larder_load *load, larder_params params, void *arg)
{
    larder_service **service = arg;
    const char *invoice = fetched(*service, INVOICE);
    const char *value = text_of("%s %s", invoice, larder_param_value(params, "extra", NULL));
    larder_load_value(load, TEXT(value));
}

Test(operations, a_loader_may_use_the_service_and_sees_undeclared_parameters)
{
    larder_service *service;
    service = service_open(
        cache, (larder_service_options){CONFIGS({"Invoice", TTL, load_invoice},
                                                {"Account", TTL, load_from_invoice, &service})});
    larder_result result = {0};
    assert_ok(larder_entity_fetch(
        config_of(service, "Account"),
        LARDER_PARAMS({"extra", .bytes = "unterminated", .len = 2}, {"accountId", "1"}), NULL,
        &result));
    free(result.value);
    assert_text(got(service, "Account:1"), "i1 un");
    assert_text(got(service, INVOICE), "i1");
}

static void load_constant(larder_load *load, void *arg)
{
    (void)arg;
    larder_load_value(load, TEXT("own"));
}

static void count_release(void *arg)
{
    ++*(unsigned *)arg;
}

Test(operations, a_call_s_argument_is_released_once_however_the_call_ends)
{
    larder_service *service = invoices((larder_entity_config){0}, (larder_service_options){0});
    larder_entity_cache *config = config_of(service, INVOICE);
    larder_params params = refer(INVOICE).params;
    larder_result result = {scratch(8), 7};
    unsigned releases = 0;
    larder_fetch_options options = {load_constant, &releases, count_release};
    larder_fetch_options badly_tagged = {load_constant, &releases, count_release, TAGS("")};

    assert_refused(cache, larder_entity_fetch(config, params, &badly_tagged, &result),
                   LARDER_INVALID, "a tag is NULL or empty");
    assert_ok(larder_entity_fetch(config, params, &options, &result));
    assert_ok(larder_entity_fetch(config, params, &options, &result));
    assert_text(result.value, "own");
    assert_refused(cache, larder_entity_fetch(config, (larder_params){0}, &options, &result),
                   LARDER_INVALID, "Invoice needs the parameter \"accountId\"");
    check(result.status == LARDER_INVALID && result.value == NULL);
    assert_refused(cache, larder_entity_fetch(config, params, &options, NULL), LARDER_INVALID,
                   "the result is NULL");
    assert_refused(NULL, larder_entity_fetch(NULL, params, &options, &result), LARDER_INVALID,
                   "the configuration is NULL");
    assert_ok(larder_entity_set(config, params, TEXT("v"), &options));
    assert_status(larder_entity_set(config, params, TEXT("v"), &badly_tagged), LARDER_INVALID);
    options.reserved[0] = 1;
    assert_refused(cache, larder_entity_fetch(config, params, &options, &result), LARDER_INVALID,
                   "larder_fetch_options.reserved");
    assert_number(releases, 9);
    assert_number(origin->loads, 0);
}

/* Enough entries for shared fingerprints, and enough invalidations for shared cells. */
Test(operations, no_fresh_hit_allocates)
{
    const unsigned count = 600;
    larder_service *service =
        invoices((larder_entity_config){.grace_ms = GRACE}, (larder_service_options){0});
    larder_entity_cache *config = config_of(service, INVOICE);
    for (unsigned i = 0; i < count; i++)
        assert_ok(larder_entity_set(config, refer(text_of("Invoice:%03u:i", i)).params, TEXT("v"),
                                    &(larder_fetch_options){.ttl_ms = i % 7 == 0 ? HOUR : 0}));
    for (unsigned i = 0; i < 50; i++)
        assert_ok(invalidate(service, text_of("Account:other%u", i), 0, NULL));
    /* This sizes the handle's own buffer for tags. */
    assert_text(fetched(service, "Invoice:000:i"), "v");

    unsigned hits = 0;
    famine_begin(THIS_PROCESS, 0, true);
    for (unsigned i = 0; i < count; i++) {
        hits += strcmp(fetched(service, text_of("Invoice:%03u:i", i)), "v") == 0;
        hits += strcmp(got(service, text_of("Invoice:%03u:i", i)), "v") == 0;
    }
    cr_assert_not(famine_end());
    assert_number(hits, 2 * count);
    assert_number(stats_of(cache).fetch_misses, 0);
}

Test(operations, a_failed_allocation_never_leaves_an_entry_that_a_cascade_would_miss)
{
    larder_service *shop = shop_open(cache, (larder_service_options){0});
    larder_entity_cache *searches = config_of(shop, "Search");
    bool has_struck = true;
    for (unsigned spared = 0; has_struck; spared++) {
        famine_begin(THIS_PROCESS, spared, false);
        larder_status stored =
            larder_entity_set(searches, refer("Search:1:q").params, TEXT("v"), NULL);
        larder_status killed = invalidate(shop, "Product:1:a:x", 0, NULL);
        has_struck = famine_end();
        check(stored == LARDER_OK || stored == LARDER_NO_MEMORY);
        check(killed == LARDER_OK || killed == LARDER_NO_MEMORY);
        assert_text(got(shop, "Search:1:q"), killed == LARDER_OK ? "(miss)" : "v");
        assert_ok(larder_flush(cache));
    }
}
