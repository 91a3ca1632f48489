#include "redis/host_state.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/companion.h>

#define HOST_STATE_NAMESPACE "larder.redis"
#define DOWN "down"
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
static larder *open_hints(larder *cache)
{
    larder *hints = NULL;
    if (cache != NULL)
        larder_open_namespace(cache, HOST_STATE_NAMESPACE, &hints);
    return hints;
}

static bool has(larder *hints, struct key key)
{
    return hints != NULL && larder_has(hints, key.text, key.len) == LARDER_OK;
}

/* A write would wait for the next primary, and asking for the note does not. */
static bool may_write(larder *hints)
{
    void *note = NULL;
    size_t len = 0;
    if (hints == NULL || larder_get_note(hints, &note, &len) != LARDER_OK)
        return false;
    explicit_bzero(note, len);
    free(note);
    return true;
}

static void write_down(larder *cache, const char *cause, int64_t ttl_ms, bool replaces)
{
    larder *hints = open_hints(cache);
    larder_set_options options = {.ttl_ms = ttl_ms, .flags = LARDER_NO_DISK};
    if (may_write(hints))
        (replaces ? larder_set : larder_add)(hints, DOWN, strlen(DOWN), cause, strlen(cause),
                                             &options);
    larder_close(hints);
}

void host_state_set_down(larder *cache, const char *cause, int64_t ttl_ms)
{
    write_down(cache, cause, ttl_ms, true);
}

void host_state_add_down(larder *cache, const char *cause, int64_t ttl_ms)
{
    write_down(cache, cause, ttl_ms, false);
}

void host_state_set_up(larder *cache)
{
    larder *hints = open_hints(cache);
    if (has(hints, key_of(DOWN, "")) && may_write(hints))
        larder_delete(hints, DOWN, strlen(DOWN));
    larder_close(hints);
}

/* Reads by larder_inspect() and larder_has() leave the hit rate alone, so they come first. */
bool host_state_is_down(larder *cache, char *cause, size_t size)
{
    larder *hints = open_hints(cache);
    size_t len = 0;
    bool is_down = has(hints, key_of(DOWN, ""));
    if (is_down && larder_get(hints, DOWN, strlen(DOWN), cause, size - 1, &len) != LARDER_OK)
        len = 0;
    cause[len] = '\0';
    larder_close(hints);
    return is_down;
}

void host_state_set_host(larder *cache, const char *id)
{
    larder *hints = open_hints(cache);
    struct key key = key_of("host:", id);
    if (!has(hints, key) && may_write(hints)) {
        larder_set_options tagged = lasting;
        tagged.tags = (const char *[]){"host"};
        tagged.tag_count = 1;
        larder_invalidate(hints, tagged.tags, 1, NULL);
        larder_set(hints, key.text, key.len, "", 0, &tagged);
    }
    larder_close(hints);
}

bool host_state_is_host(larder *cache, const char *id)
{
    larder *hints = open_hints(cache);
    bool is_current = has(hints, key_of("host:", id));
    larder_close(hints);
    return is_current;
}

/* The version is 0 if there is no list. */
static size_t read_wanted(larder *hints, char list[WANTED_SIZE], uint64_t *version)
{
    larder_info info;
    bool is_read = larder_inspect(hints, WANTED, strlen(WANTED), &info) == LARDER_OK &&
                   (info.value_len == 0 || larder_get_info(hints, WANTED, strlen(WANTED), list,
                                                           WANTED_SIZE, &info) == LARDER_OK);
    *version = is_read ? info.version : 0;
    return is_read && info.value_len > 0 && list[info.value_len - 1] == '\0' ? info.value_len : 0;
}

/* True unless another's change got in first. With a full list, a later call asks again. */
static bool try_to_want(larder *hints, const char *ns)
{
    char list[WANTED_SIZE];
    uint64_t version;
    size_t len = read_wanted(hints, list, &version);
    for (size_t at = 0; at < len; at += strlen(list + at) + 1) {
        if (strcmp(list + at, ns) == 0)
            return true;
    }
    if (len + strlen(ns) >= sizeof list || !may_write(hints))
        return true;
    len = (size_t)(stpcpy(list + len, ns) + 1 - list);
    larder_status status =
        version != 0 ? larder_cas(hints, WANTED, strlen(WANTED), list, len, version, &lasting)
                     : larder_add(hints, WANTED, strlen(WANTED), list, len, &lasting);
    return status != LARDER_CHANGED && status != LARDER_EXISTS && status != LARDER_MISS;
}

void host_state_want(larder *cache, const char *ns)
{
    larder *hints = open_hints(cache);
    bool is_done = hints == NULL || has(hints, key_of("known:", ns));
    for (int tries = 0; tries < WANT_TRIES && !is_done; tries++)
        is_done = try_to_want(hints, ns);
    larder_close(hints);
}

void host_state_take_wanted(larder *cache, bool (*follow)(void *arg, const char *ns), void *arg)
{
    larder *hints = open_hints(cache);
    char list[WANTED_SIZE];
    uint64_t version;
    size_t len = hints != NULL ? read_wanted(hints, list, &version) : 0;
    /* Once the primary has hung up, the namespaces can still be read and put on record. */
    bool is_done = len > 0 && may_write(hints);
    for (size_t at = 0; at < len; at += strlen(list + at) + 1) {
        if (strlen(list + at) - 1 >= LARDER_MAX_NAMESPACE_LEN)
            continue;
        struct key known = key_of("known:", list + at);
        is_done = follow(arg, list + at) && is_done &&
                  larder_set(hints, known.text, known.len, "", 0, &lasting) == LARDER_OK;
    }
    if (is_done)
        larder_cas(hints, WANTED, strlen(WANTED), "", 0, version, &lasting);
    larder_close(hints);
}

bool host_state_flush_wanted(larder *cache)
{
    larder *hints = open_hints(cache);
    char list[WANTED_SIZE];
    uint64_t version;
    size_t len = hints != NULL ? read_wanted(hints, list, &version) : 0;
    bool is_done = hints != NULL;
    for (size_t at = 0; at < len && is_done; at += strlen(list + at) + 1) {
        larder *wanted;
        if (larder_open_namespace(hints, list + at, &wanted) == LARDER_OK)
            is_done = larder_flush(wanted) == LARDER_OK;
        larder_close(wanted);
    }
    larder_close(hints);
    return is_done;
}
