#include "redis/relay/relay.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "redis/clock.h"
#include "redis/net/script.h"
#include "redis/relay/apply.h"
#include "redis/relay/feed.h"

#define TICK_MS 50
#define STARTING_TICK_MS 2
#define SAVE_MS 1000
#define SENTINEL_POLL_MS 500
#define RETRY_MS 1000

/* The primary waits for the relay when it stops, and the relay may be waiting for the primary. */
#define CACHE_TIMEOUT_MS 1000

struct relay {
    struct host host;
    SLIST_HEAD(, feed) feeds;
    uint8_t has_feed[SLOT_COUNT / 8];
    pthread_t sentinel_poller;
    bool has_poller;
    bool has_complained;
};

/* ---- Threads -------------------------------------------------------------------------------- */

/* With no Sentinel in reach, the master stays the one that was last named. */
static void *poll_sentinels(void *arg)
{
    struct host *host = arg;
    struct connection *connection = NULL;
    bool has_failed = false;
    pthread_mutex_lock(host->waiter.lock);
    while (wait_a_while(&host->waiter, SENTINEL_POLL_MS)) {
        if (connection == NULL)
            connection = connection_new(host->settings, &host->router.credentials, &host->waiter);
        if (connection == NULL)
            continue;
        bool is_answered = router_refresh(&host->router, connection);
        host_publish(host);
        if (!is_answered && !has_failed && wait_a_while(&host->waiter, 0))
            larder_post_log(host->post, LARDER_LOG_WARNING, "no Sentinel names the master: %s",
                            connection->failure.text);
        has_failed = !is_answered;
    }
    connection_free(connection);
    pthread_mutex_unlock(host->waiter.lock);
    return NULL;
}

static bool ensure_feed(struct relay *relay, unsigned slot)
{
    if (relay->has_feed[slot / 8] >> slot % 8 & 1)
        return true;
    struct feed *feed = feed_start(&relay->host, slot);
    if (feed == NULL)
        return false;
    SLIST_INSERT_HEAD(&relay->feeds, feed, of_relay);
    relay->has_feed[slot / 8] |= (uint8_t)(1U << slot % 8);
    return true;
}

static void start_threads(struct relay *relay)
{
    struct host *host = &relay->host;
    bool has_all = ensure_feed(relay, slot_of(NULL));
    FOR_EACH_FOLLOWER (follower, &host->positions)
        has_all &= !host->is_sharded || ensure_feed(relay, follower->slot);
    if (uses_sentinel(host->settings) && !relay->has_poller) {
        relay->has_poller =
            pthread_create(&relay->sentinel_poller, NULL, poll_sentinels, host) == 0;
        has_all &= relay->has_poller;
    }
    if (!has_all && !relay->has_complained)
        larder_post_log(host->post, LARDER_LOG_ERROR,
                        "cannot follow all of Redis yet: there is no memory or thread for it");
    relay->has_complained = !has_all;
}

static void join_threads(struct relay *relay)
{
    pthread_mutex_unlock(relay->host.waiter.lock);
    while (!SLIST_EMPTY(&relay->feeds)) {
        struct feed *feed = SLIST_FIRST(&relay->feeds);
        SLIST_REMOVE_HEAD(&relay->feeds, of_relay);
        feed_join(feed);
    }
    if (relay->has_poller)
        pthread_join(relay->sentinel_poller, NULL);
    pthread_mutex_lock(relay->host.waiter.lock);
}

/* ---- Keeping house -------------------------------------------------------------------------- */

static void keep_house(struct relay *relay)
{
    struct host *host = &relay->host;
    bool is_ready = false;
    int64_t next_save_ms = 0;
    do {
        struct feed *feed;
        bool has_outcomes = true;
        host_publish(host);
        host_take_wanted(host);
        start_threads(relay);
        SLIST_FOREACH (feed, &relay->feeds, of_relay) {
            feed_bound_staleness(feed, (int64_t)2 * TICK_MS);
            has_outcomes &= feed->has_outcome;
        }
        if (monotonic_ms() >= next_save_ms) {
            host_save(host);
            next_save_ms = monotonic_ms() + SAVE_MS;
        }
        if (has_outcomes && !is_ready)
            larder_post_ready(host->post);
        is_ready |= has_outcomes;
    } while (wait_a_while(&host->waiter, is_ready ? TICK_MS : STARTING_TICK_MS));
}

/* ---- Starting and stopping ------------------------------------------------------------------ */

/* Each of these two is false if the primary stops first. */

static bool open_cache(struct host *host)
{
    larder_options options = {.timeout_ms = CACHE_TIMEOUT_MS};
    while (larder_open(host->post->dir, &options, &host->cache) != LARDER_OK) {
        larder_post_log(host->post, LARDER_LOG_ERROR, "cannot follow Redis yet: %s",
                        larder_errmsg(NULL));
        larder_post_ready(host->post);
        if (!wait_a_while(&host->waiter, RETRY_MS))
            return false;
    }
    return true;
}

/* A damaged file stays, for the next primary to find, until the cache has been flushed. */
static bool recall_positions(struct host *host)
{
    struct failure unused;
    bool is_sound = positions_load(&host->positions, host->post->file);
    if (!is_sound) {
        larder_post_log(host->post, LARDER_LOG_WARNING,
                        "%s is damaged, so the whole cache will be flushed", host->post->file);
        positions_clear(&host->positions);
    }
    while ((!is_sound && !apply_flush(host, EVERY_NAMESPACE, &unused)) ||
           positions_add(&host->positions, EVERY_NAMESPACE, (struct position){EPOCH_NEW}) == NULL) {
        if (!wait_a_while(&host->waiter, TICK_MS))
            return false;
    }
    return true;
}

/* The cache outlives a reboot only after a clean stop, and so need the positions. */
static void save_for_good(struct host *host)
{
    host_take_wanted(host);
    FILE *file = host_save(host)
                     ? descriptor_open_stream(host->post->file, O_RDONLY | O_NOFOLLOW, "r")
                     : NULL;
    if (file == NULL)
        return;
    if (fsync(fileno(file)) != 0)
        larder_post_log(host->post, LARDER_LOG_WARNING, "cannot sync %s", host->post->file);
    fclose(file);
}

void relay_run(const larder_post *post, const struct settings *settings)
{
    pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    struct relay relay = {
        .host = {post, settings, .waiter = {post->stop_fd, &lock}, .router = {settings}}};
    struct host *host = &relay.host;
    pthread_mutex_lock(&lock);
    if (wait_a_while(&host->waiter, 0) && open_cache(host) && recall_positions(host)) {
        keep_house(&relay);
        join_threads(&relay);
        save_for_good(host);
    }
    pthread_mutex_unlock(&lock);
    larder_close(host->cache);
    router_close(&host->router);
    positions_clear(&host->positions);
    free(host->published_routes);
}
