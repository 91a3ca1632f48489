#include "redis/host_state.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/companion.h>

#define HOST_STATE_NAMESPACE "larder.redis"
#define WANTED "wanted"
#define WANTED_SIZE 4096
#define WANT_TRIES 8

struct key {
    char text[LARDER_MAX_NAMESPACE_LEN + sizeof "known:"];
    size_t len;
};

static const larder_set_options lasting = {.ttl_ms = LARDER_NEVER, .flags = LARDER_NO_DISK};

static struct key key_of(const char *kind, const char *name)
{
    struct key key;
    key.len = (size_t)snprintf(key.text, sizeof key.text, "%s%s", kind, name);
    return key;
}

/* NULL on failure, which every call then refuses. */
static larder *open_state(larder *cache)
{
    larder *state = NULL;
    if (cache != NULL)
        larder_open_namespace(cache, HOST_STATE_NAMESPACE, &state);
    return state;
}

static bool has(larder *state, struct key key)
{
    return state != NULL && larder_has(state, key.text, key.len) == LARDER_OK;
}

/* A write would wait for the next primary, and asking for the note does not. */
static bool may_write(larder *state)
{
    void *note = NULL;
    size_t len = 0;
    if (state == NULL || larder_get_note(state, &note, &len) != LARDER_OK)
        return false;
    explicit_bzero(note, len);
    free(note);
    return true;
}

static struct key down_key(unsigned slot)
{
    char number[16];
    if (slot == ALL_SLOTS)
        return key_of("down", "");
    snprintf(number, sizeof number, "%u", slot);
    return key_of("down:", number);
}

static void write_down(larder *cache, unsigned slot, const char *cause, int64_t ttl_ms,
                       bool replaces)
{
    larder *state = open_state(cache);
    struct key key = down_key(slot);
    larder_set_options options = {.ttl_ms = ttl_ms, .flags = LARDER_NO_DISK};
    if (may_write(state))
        (replaces ? larder_set : larder_add)(state, key.text, key.len, cause, strlen(cause),
                                             &options);
    larder_close(state);
}

void host_state_set_down(larder *cache, unsigned slot, const char *cause, int64_t ttl_ms)
{
    write_down(cache, slot, cause, ttl_ms, true);
}

void host_state_add_down(larder *cache, unsigned slot, const char *cause, int64_t ttl_ms)
{
    write_down(cache, slot, cause, ttl_ms, false);
}

void host_state_set_up(larder *cache, unsigned slot)
{
    larder *state = open_state(cache);
    struct key key = down_key(slot);
    if (has(state, key) && may_write(state))
        larder_delete(state, key.text, key.len);
    larder_close(state);
}

/* Reads by larder_inspect() and larder_has() leave the hit rate alone, so they come first. */
bool host_state_is_down(larder *cache, unsigned slot, struct failure *cause)
{
    larder *state = open_state(cache);
    struct key key = down_key(slot);
    size_t len = 0;
    bool is_down = has(state, key);
    if (is_down && larder_get(state, key.text, key.len, cause->text, sizeof cause->text - 1,
                              &len) != LARDER_OK)
        len = 0;
    cause->text[len] = '\0';
    larder_close(state);
    return is_down;
}

bool host_state_set_host(larder *cache, const char *id, const char *routes)
{
    larder *state = open_state(cache);
    struct key key = key_of("host:", id);
    larder_set_options tagged = lasting;
    tagged.tags = (const char *[]){"host"};
    tagged.tag_count = 1;
    larder_status status = may_write(state) ? LARDER_OK : LARDER_UNREACHABLE;
    if (status == LARDER_OK && !has(state, key))
        status = larder_invalidate(state, tagged.tags, 1, NULL);
    if (status == LARDER_OK)
        status = larder_set(state, key.text, key.len, routes, strlen(routes), &tagged);
    /* The workers then find the routes for themselves. */
    if (status == LARDER_TOO_LARGE)
        status = larder_set(state, key.text, key.len, "", 0, &tagged);
    larder_close(state);
    return status == LARDER_OK;
}

uint64_t host_state_host_version(larder *cache, const char *id)
{
    larder *state = open_state(cache);
    struct key key = key_of("host:", id);
    larder_info info;
    bool is_there = state != NULL && larder_inspect(state, key.text, key.len, &info) == LARDER_OK;
    larder_close(state);
    return is_there ? info.version : 0;
}

char *host_state_routes(larder *cache, const char *id)
{
    larder *state = open_state(cache);
    struct key key = key_of("host:", id);
    larder_info info;
    size_t len;
    char *routes = NULL;
    if (state != NULL && larder_inspect(state, key.text, key.len, &info) == LARDER_OK &&
        info.value_len > 0)
        routes = calloc(1, info.value_len + 1);
    if (routes != NULL &&
        larder_get(state, key.text, key.len, routes, info.value_len, &len) != LARDER_OK)
        routes[0] = '\0';
    larder_close(state);
    return routes;
}

/* The version is 0 if there is no list. */
static size_t read_wanted(larder *state, char list[WANTED_SIZE], uint64_t *version)
{
    larder_info info;
    bool is_read = larder_inspect(state, WANTED, strlen(WANTED), &info) == LARDER_OK &&
                   (info.value_len == 0 || larder_get_info(state, WANTED, strlen(WANTED), list,
                                                           WANTED_SIZE, &info) == LARDER_OK);
    *version = is_read ? info.version : 0;
    return is_read && info.value_len > 0 && list[info.value_len - 1] == '\0' ? info.value_len : 0;
}

/* True unless another's change got in first. With a full list, a later call asks again. */
static bool try_to_want(larder *state, const char *ns)
{
    char list[WANTED_SIZE];
    uint64_t version;
    size_t len = read_wanted(state, list, &version);
    for (size_t at = 0; at < len; at += strlen(list + at) + 1) {
        if (strcmp(list + at, ns) == 0)
            return true;
    }
    if (len + strlen(ns) >= sizeof list || !may_write(state))
        return true;
    len = (size_t)(stpcpy(list + len, ns) + 1 - list);
    larder_status status =
        version != 0 ? larder_cas(state, WANTED, strlen(WANTED), list, len, version, &lasting)
                     : larder_add(state, WANTED, strlen(WANTED), list, len, &lasting);
    return status != LARDER_CHANGED && status != LARDER_EXISTS && status != LARDER_MISS;
}

void host_state_want(larder *cache, const char *ns)
{
    larder *state = open_state(cache);
    bool is_done = state == NULL || has(state, key_of("known:", ns));
    for (int tries = 0; tries < WANT_TRIES && !is_done; tries++)
        is_done = try_to_want(state, ns);
    larder_close(state);
}

void host_state_take_wanted(larder *cache, bool (*follow)(void *arg, const char *ns), void *arg)
{
    larder *state = open_state(cache);
    char list[WANTED_SIZE];
    uint64_t version;
    size_t len = state != NULL ? read_wanted(state, list, &version) : 0;
    /* Once the primary has hung up, the namespaces can still be read and put on record. */
    bool is_done = len > 0 && may_write(state);
    for (size_t at = 0; at < len; at += strlen(list + at) + 1) {
        if (strlen(list + at) - 1 >= LARDER_MAX_NAMESPACE_LEN)
            continue;
        struct key known = key_of("known:", list + at);
        is_done = follow(arg, list + at) && is_done &&
                  larder_set(state, known.text, known.len, "", 0, &lasting) == LARDER_OK;
    }
    if (is_done)
        larder_cas(state, WANTED, strlen(WANTED), "", 0, version, &lasting);
    larder_close(state);
}
