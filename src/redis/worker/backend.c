#include "redis/worker/backend.h"

#include <stdlib.h>

#include <larder/companion.h>

#include "base/checks.h"
#include "redis/process_lock.h"

static larder_status ask_for_settings(larder *cache, struct settings *settings)
{
    void *note;
    size_t len;
    larder_status status = larder_get_note(cache, &note, &len);
    if (status != LARDER_OK && status != LARDER_MISS)
        return status;
    bool is_ours = status == LARDER_OK && settings_read(settings, note, len);
    if (status == LARDER_OK) {
        explicit_bzero(note, len);
        free(note);
    }
    return is_ours ? LARDER_OK
                   : REFUSE(cache, LARDER_MISS,
                            "this host has no Redis; start it with `larder serve --redis URL`");
}

larder_status backend_open(larder *cache, struct backend **backend)
{
    struct backend *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(cache);
    fresh->router.settings = &fresh->settings;
    fresh->holders = 1;
    larder_status status = ask_for_settings(cache, &fresh->settings);
    if (status == LARDER_OK)
        *backend = fresh;
    else
        backend_release(fresh);
    return status;
}

void backend_release(struct backend *backend)
{
    process_lock();
    bool is_last = --backend->holders == 0;
    process_unlock();
    if (!is_last)
        return;
    pool_drain(&backend->pool, NULL);
    pool_drain(&backend->parked, NULL);
    router_close(&backend->router);
    breaker_free(&backend->breaker);
    explicit_bzero(backend, sizeof *backend);
    free(backend);
}

static struct backend *hold(struct backend **current)
{
    process_lock();
    struct backend *backend = *current;
    backend->holders++;
    process_unlock();
    return backend;
}

/* A restarted primary has another id, and may have another Redis. Returns the one that is held. */
static struct backend *replace_if_outdated(struct backend **current, struct backend *held,
                                           larder *cache)
{
    struct backend *fresh;
    if (backend_open(cache, &fresh) != LARDER_OK)
        return held;
    if (strcmp(held->settings.host_id, fresh->settings.host_id) == 0) {
        backend_release(fresh);
        return held;
    }
    /* If another thread has replaced it first, this one is for one call only. */
    process_lock();
    if (*current == held) {
        *current = fresh;
        fresh->holders++;
        held->holders--;
    }
    process_unlock();
    backend_release(held);
    return fresh;
}

/* So a host's workers move when its relay does, and need not ask a Sentinel or a node. */
static void take_routes(struct backend *backend, larder *cache, uint64_t version)
{
    process_lock();
    bool is_new = version != 0 && version != backend->routes_version;
    process_unlock();
    if (!is_new)
        return;
    char *routes = host_state_routes(cache, backend->settings.host_id);
    if (routes != NULL)
        router_import(&backend->router, routes);
    free(routes);
    process_lock();
    backend->routes_version = version;
    process_unlock();
    pool_drop_dead(&backend->pool);
    pool_drop_dead(&backend->parked);
}

struct backend *backend_hold(struct backend **current, larder *cache)
{
    struct backend *backend = hold(current);
    uint64_t version = host_state_host_version(cache, backend->settings.host_id);
    if (cache != NULL && version == 0) {
        backend = replace_if_outdated(current, backend, cache);
        version = host_state_host_version(cache, backend->settings.host_id);
    }
    take_routes(backend, cache, version);
    return backend;
}
