/*
 * The breaker opens for the whole host, through a hint: when a process has failed several times in
 * a row, and while the relay is cut off. The relay is the probe that closes it. If only workers
 * fail, the hint expires, and their next failure opens it again.
 */
#include "redis/client.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/companion.h>

#include "redis/host_state.h"

#define FAILURES_TO_OPEN 3
#define OPEN_MS 1000

/* ---- Opening -------------------------------------------------------------------------------- */

static larder_status ask_for_settings(larder *cache, struct settings *settings)
{
    void *note;
    size_t len;
    larder_status status = larder_get_note(cache, &note, &len);
    if (status != LARDER_OK && status != LARDER_MISS)
        return status;
    bool is_ours = status == LARDER_OK && len >= sizeof *settings &&
                   ((const struct settings *)note)->magic == SETTINGS_MAGIC;
    if (is_ours)
        memcpy(settings, note, sizeof *settings);
    if (status == LARDER_OK) {
        explicit_bzero(note, len);
        free(note);
    }
    return is_ours ? LARDER_OK
                   : REFUSE(cache, LARDER_MISS,
                            "this host has no Redis; start it with `larder serve --redis URL`");
}

larder_status larder_redis_open(larder *cache, larder_redis **redis)
{
    if (redis != NULL)
        *redis = NULL;
    if (cache == NULL || redis == NULL)
        return REFUSE(cache, LARDER_INVALID, "the handle or the place for the result is NULL");
    larder_redis *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(cache);
    fresh->layer = layer_of(fresh);
    larder_status status = ask_for_settings(cache, &fresh->settings);
    if (status == LARDER_OK)
        *redis = fresh;
    else
        free(fresh);
    return status;
}

/* NULL if none is idle. */
static struct connection *take_idle(larder_redis *redis)
{
    connections_lock();
    struct connection *connection = SLIST_FIRST(&redis->idle);
    if (connection != NULL)
        SLIST_REMOVE_HEAD(&redis->idle, of_idle);
    connections_unlock();
    return connection;
}

void close_idle(larder_redis *redis)
{
    struct connection *connection;
    while ((connection = take_idle(redis)) != NULL)
        connection_free(connection);
}

void larder_redis_close(larder_redis *redis)
{
    if (redis == NULL)
        return;
    close_idle(redis);
    explicit_bzero(redis, sizeof *redis);
    free(redis);
}

const larder_layer *larder_redis_layer(larder_redis *redis)
{
    return redis != NULL ? &redis->layer : NULL;
}

larder_status check_key(const larder_redis *redis, larder *cache, const void *key, size_t key_len)
{
    if (redis == NULL || cache == NULL)
        return REFUSE(cache, LARDER_INVALID, "the Redis client or the handle is NULL");
    /* The cache words the refusal. */
    return key != NULL && key_len - 1 < LARDER_MAX_KEY_LEN ? LARDER_OK
                                                           : larder_has(cache, key, key_len);
}

/* ---- Visits --------------------------------------------------------------------------------- */

/* A restarted primary has another id, and may have another Redis. */
static void refresh_settings(struct visit *visit)
{
    larder_redis *redis = visit->redis;
    struct settings current;
    if (visit->cache == NULL || host_state_is_host(visit->cache, visit->settings.host_id) ||
        ask_for_settings(visit->cache, &current) != LARDER_OK)
        return;
    if (strcmp(current.host_id, visit->settings.host_id) != 0) {
        connections_lock();
        redis->settings = visit->settings = current;
        redis->failures = 0;
        connections_unlock();
        close_idle(redis);
    }
    explicit_bzero(&current, sizeof current);
}

static larder_status fail_unreachable(struct visit *visit, const char *cause)
{
    return REFUSE(visit->cache, LARDER_UNREACHABLE, "Redis at %s cannot be used: %s",
                  address_of(&visit->settings).text, cause);
}

static larder_status count_failure(struct visit *visit)
{
    larder_redis *redis = visit->redis;
    const char *cause = visit->connection->trouble;
    connections_lock();
    bool opens = ++redis->failures >= FAILURES_TO_OPEN;
    connections_unlock();
    bool is_shared = false;
    if (opens) {
        char unused[1];
        host_state_add_down(visit->cache, cause, OPEN_MS);
        is_shared = host_state_is_down(visit->cache, unused, sizeof unused);
    }
    /* With no primary to hold the hint, this process has a breaker of its own. */
    connections_lock();
    redis->open_until_ms = opens && !is_shared ? timer_ms() + OPEN_MS : 0;
    snprintf(redis->trouble, sizeof redis->trouble, "%s", cause);
    connections_unlock();
    return fail_unreachable(visit, cause);
}

larder_status visit_begin(struct visit *visit, larder_redis *redis, larder *cache, const char *ns)
{
    char cause[sizeof redis->trouble];
    connections_lock();
    *visit = (struct visit){redis, cache, ns, redis->settings};
    bool is_open = timer_ms() < redis->open_until_ms;
    memcpy(cause, redis->trouble, sizeof cause);
    connections_unlock();
    if (is_open || host_state_is_down(cache, cause, sizeof cause))
        return fail_unreachable(visit, cause);

    refresh_settings(visit);
    visit->connection = take_idle(redis);
    if (visit->connection == NULL && (visit->connection = connection_new(NULL)) == NULL)
        return fail_memory(cache);
    return connection_ensure(visit->connection, &visit->settings) ? LARDER_OK
                                                                  : count_failure(visit);
}

struct request *visit_request(struct visit *visit, enum script script)
{
    request_begin(&visit->request, &visit->settings, script, visit->ns);
    return &visit->request;
}

larder_status visit_confused(struct visit *visit)
{
    connection_fail(visit->connection, "its reply makes no sense");
    return count_failure(visit);
}

static larder_status take_reply(struct visit *visit, redisReply *reply, unsigned types)
{
    freeReplyObject(visit->reply);
    visit->reply = reply;
    /* A full Redis answers at once, and an open breaker would keep removals from it. */
    if (reply == NULL && strstr(visit->connection->trouble, "OOM command") != NULL)
        return fail_unreachable(visit, visit->connection->trouble);
    if (reply == NULL)
        return count_failure(visit);
    if (!(types >> reply->type & 1))
        return visit_confused(visit);
    connections_lock();
    visit->redis->failures = 0;
    connections_unlock();
    return LARDER_OK;
}

larder_status visit_send(struct visit *visit, unsigned types)
{
    return take_reply(visit, request_send(&visit->request, visit->connection), types);
}

larder_status visit_call(struct visit *visit, struct command *command, unsigned types)
{
    redisReply *reply =
        connection_call(visit->connection, command, visit->settings.command_timeout_ms);
    command_free(command);
    return take_reply(visit, reply, types);
}

larder_status visit_end(struct visit *visit, larder_status status)
{
    larder_redis *redis = visit->redis;
    freeReplyObject(visit->reply);
    connections_lock();
    bool is_current = strcmp(redis->settings.host_id, visit->settings.host_id) == 0;
    if (visit->connection != NULL && is_current)
        SLIST_INSERT_HEAD(&redis->idle, visit->connection, of_idle);
    connections_unlock();
    if (!is_current)
        connection_free(visit->connection);
    explicit_bzero(visit->settings.password, sizeof visit->settings.password);
    return status;
}
