/* Changes reach every host, and overtake the loads and refills that began before them. */
#include <stdlib.h>

#include <larder/entity.h>

#include "hosts.h"

FLEET_SUITE(spread);

static larder_status by_set(struct host *host)
{
    return larder_fetcher_set(host->fetcher, TEXT("k"), TEXT("set"), NULL);
}

static larder_status by_delete(struct host *host)
{
    larder_status status = larder_fetcher_delete(host->fetcher, TEXT("k"));
    return status == LARDER_MISS ? LARDER_OK : status;
}

static larder_status by_tag(struct host *host)
{
    return invalidate(host->fetcher, "of k");
}

static larder_status by_clearing(struct host *host)
{
    return larder_fetcher_flush(host->fetcher);
}

static larder_status by_plain_delete(struct host *host)
{
    larder_status status = larder_redis_delete(host->redis, host->cache, TEXT("k"));
    return status == LARDER_MISS ? LARDER_OK : status;
}

static larder_status by_plain_tag(struct host *host)
{
    return larder_redis_invalidate(host->redis, host->cache, (const char *[]){"x", "all"}, 2, NULL);
}

static larder_status by_prefix(struct host *host)
{
    return larder_redis_flush_prefix(host->redis, host->cache, TEXT("k"));
}

static larder_status by_flushing_all(struct host *host)
{
    return larder_redis_flush_all(host->redis, host->cache);
}

/* The last one travels by another stream too, which settle() does not wait for. */
static larder_status (*const changes[])(struct host *host) = {
    by_set,          by_delete,    by_tag,    by_clearing,
    by_plain_delete, by_plain_tag, by_prefix, by_flushing_all};

#define CHANGES (sizeof changes / sizeof *changes)

static void start_afresh(void)
{
    assert_ok(by_delete(a));
    settle(b);
    origin->loads = 0;
}

Test(spread, every_kind_of_change_removes_the_copies_on_other_hosts)
{
    hosts_start(3);
    for (size_t i = 0; i < CHANGES; i++) {
        start_afresh();
        settle(c);
        assert_fetches(b->fetcher, "k", "v1 from loader");
        assert_fetches(c->fetcher, "k", "v1 from 1");
        assert_fetches(a->fetcher, "k", "v1 from 1");
        assert_ok(changes[i](a));
        assert_value(a->cache, "k", i == 0 ? "set" : "(miss)");
        await_absent(b->cache, "k");
        await_absent(c->cache, "k");
        assert_fetches(c->fetcher, "k", i == 0 ? "set from 1" : "v2 from loader");
    }
    cr_assert_not(has_logged(b, "flushed"));
}

Test(spread, a_change_spares_other_keys_other_namespaces_and_what_its_own_host_stores_next)
{
    hosts_start(2);
    larder_fetcher *elsewhere = define(b, "elsewhere");
    assert_fetches(elsewhere, "k", "v1 from loader");
    assert_fetches(b->fetcher, "other", "v2 from loader");
    relay_hold(a, true);
    assert_ok(by_tag(a));
    assert_ok(by_prefix(a));
    assert_ok(by_set(a));
    relay_hold(a, false);
    settle(a);
    settle(b);
    assert_fetches(a->fetcher, "k", "set from 0");
    assert_fetches(b->fetcher, "other", "v2 from 0");
    assert_fetches(elsewhere, "k", "v1 from 0");

    larder *local;
    assert_ok(larder_open_namespace(b->cache, "never in Redis", &local));
    put(local, "k", "v", 0);
    assert_ok(by_flushing_all(a));
    await_absent(local, "k");
    assert_text(ask("KEYS *:e:*"), "");
    larder_close(local);
}

Test(spread, a_change_reaches_the_disk_tier_and_private_layers)
{
    static larder_layer *own;
    b->config.disk = 16 << 20;
    b->config.max_entries = 16;
    hosts_start(2);
    assert_ok(larder_layer_open_private(4096, &own));
    const larder_layer *layers[] = {own, larder_redis_layer(b->redis)};
    larder_fetcher *private = define(b, .layers = layers, 2);
    assert_fetches(b->fetcher, "k", "v1 from loader");
    larder_info info;
    int filled = 0;
    do {
        const char *filler = text_of("filler %d", filled++);
        put(b->cache, filler, "v", 0);
        assert_ok(larder_inspect(b->cache, TEXT("k"), &info));
    } while (!info.on_disk);
    assert_fetches(private, "secret", "v2 from loader");
    assert_fetches(private, "secret", "v2 from 0");

    assert_ok(invalidate(a->fetcher, "all"));
    settle(b);
    assert_fetches(b->fetcher, "k", "v3 from loader");
    assert_fetches(private, "secret", "v4 from loader");
}

Test(spread, a_load_that_began_before_a_change_is_stored_nowhere_though_its_host_has_not_heard)
{
    hosts_start(2);
    for (size_t i = 0; i < CHANGES; i++) {
        start_afresh();
        relay_hold(b, true);
        pid_t loader = hold_a_load(b->fetcher, "k", "v1 from loader");
        assert_ok(changes[i](a));
        origin->held = 0;
        child_join(loader);
        assert_absent(b->cache, "k");
        assert_text(ask("HGET " KEY("e:k") " value"), i == 0 ? "set" : "");
        relay_hold(b, false);
    }
}

Test(spread, a_load_that_began_before_a_change_on_its_own_host_is_stored_nowhere)
{
    hosts_start(2);
    for (size_t i = 0; i < CHANGES; i++) {
        start_afresh();
        pid_t loader = hold_a_load(a->fetcher, "k", "v1 from loader");
        assert_ok(changes[i](a));
        origin->held = 0;
        child_join(loader);
        assert_value(a->cache, "k", i == 0 ? "set" : "(miss)");
        assert_text(ask("HGET " KEY("e:k") " value"), i == 0 ? "set" : "");
    }
}

Test(spread, a_load_is_stored_despite_other_changes_unless_redis_has_forgotten_what_they_were)
{
    a->settings.stream_length = 4;
    hosts_start(2);
    relay_hold(b, true);
    for (int others = 4; others <= 5; others++) {
        const char *key = others == 4 ? "kept" : "dropped";
        pid_t loader = hold_a_load(b->fetcher, key, "v");
        for (int i = 0; i < others; i++)
            assert_ok(invalidate(a->fetcher, text_of("%s %d", key, i)));
        origin->held = 0;
        child_join(loader);
    }
    assert_text(ask("KEYS *:e:*"), KEY("e:kept"));
}

static void answer_not_modified(larder_load *load, void *arg)
{
    if (load->stale != NULL)
        larder_load_value(load, load->stale, load->stale_len);
    else
        origin_load(load, arg);
}

Test(spread, a_loader_gets_no_stale_value_whose_removal_is_on_its_way)
{
    hosts_start(2);
    larder_fetch_options refresh = {answer_not_modified, .flags = LARDER_FETCH_REFRESH};
    assert_fetches(b->fetcher, "k", "v1 from loader");
    assert_text(fetched(b->fetcher, "k", &refresh), "v1 from loader");
    relay_hold(b, true);
    assert_ok(by_delete(a));
    assert_text(fetched(b->fetcher, "k", &refresh), "v2 from loader");
    assert_fetches(a->fetcher, "k", "v2 from 1");
}

Test(spread, a_copy_whose_removal_is_on_its_way_does_not_repair_redis)
{
    hosts_start(2);
    larder_fetcher *repairing = define(b, .flags = LARDER_FETCHER_REPAIR_LAYERS);
    assert_fetches(repairing, "k", "v1 from loader");
    relay_hold(b, true);
    assert_ok(by_delete(a));
    assert_fetches(repairing, "k", "v1 from 0");
    assert_fetches(a->fetcher, "k", "v2 from loader");
}

static void load_entity(larder_load *load, larder_params params, void *arg)
{
    (void)params, (void)arg;
    const char *value = text_of("v%u", ++origin->loads);
    larder_load_value(load, TEXT(value));
}

static const char *page_on(larder_service *service, const char *account)
{
    larder_entity_cache *pages;
    assert_ok(larder_service_find(service, "Page", NULL, &pages));
    free(last.value);
    larder_entity_fetch(pages, LARDER_PARAMS({"accountId", account}, {"id", "1"}), NULL, &last);
    return described(&last);
}

Test(spread, an_entitys_invalidation_cascades_on_every_host)
{
    const larder_scope scope = {"account", {"accountId"}};
    const larder_entity entities[] = {{"Account", "account"}, {"Page", "account", {"id"}}};
    const larder_entity_config page = {"Page", TTL_MS, load_entity, .timeout_ms = PATIENT_MS};
    larder_registry *registry;
    larder_service *services[2];
    uint64_t killed;
    hosts_start(2);
    assert_ok(larder_registry_open(&registry));
    assert_ok(larder_registry_add_scopes(registry, &scope, 1));
    assert_ok(larder_registry_add_entities(registry, entities, 2));
    assert_ok(larder_registry_build(registry));
    for (int i = 0; i < 2; i++) {
        const larder_layer *layers[] = {larder_layer_shared(), larder_redis_layer(a[i].redis)};
        larder_service_options options = {&page, 1, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET,
                                          layers, 2};
        assert_ok(larder_service_open(a[i].cache, registry, &options, &services[i]));
    }

    assert_text(page_on(services[1], "7"), "v1 from loader");
    assert_text(page_on(services[1], "8"), "v2 from loader");
    assert_text(page_on(services[0], "8"), "v2 from 1");
    assert_ok(larder_entity_invalidate(services[0], "Account", LARDER_PARAMS({"accountId", "7"}), 0,
                                       &killed));
    cr_assert_eq(killed, 1);
    settle(b);
    assert_text(page_on(services[1], "7"), "v3 from loader");
    assert_text(page_on(services[1], "8"), "v2 from 0");
    larder_service_close(services[0]);
    larder_service_close(services[1]);
    larder_registry_close(registry);
}
