#include "redis/relay/feed.h"

#include <stdio.h>
#include <stdlib.h>

#include "redis/clock.h"
#include "redis/host_state.h"
#include "redis/relay/apply.h"

#define CHECK_MS 1000
#define RECONNECT_PAUSE_MS 50
#define LEAST_PAUSE_MS 100
#define MOST_PAUSE_MS 1000

/* musl's default is too small for OpenSSL and the library's buffers. */
#define STACK_SIZE (1 << 20)

static unsigned breaker_slot(const struct feed *feed)
{
    return feed->reader.host->is_sharded ? feed->reader.slot : ALL_SLOTS;
}

void feed_bound_staleness(struct feed *feed, int64_t soon_ms)
{
    struct host *host = feed->reader.host;
    struct failure unused;
    int64_t now_ms = monotonic_ms();
    if (host->settings->max_stale_ms == 0 ||
        now_ms + soon_ms - feed->fresh_ms < host->settings->max_stale_ms)
        return;
    FOR_EACH_FOLLOWER (follower, &host->positions) {
        if (reader_has(&feed->reader, follower) && !is_every_namespace(follower->ns) &&
            !apply_flush(host, follower->ns, &unused))
            return;
    }
    feed->fresh_ms = now_ms;
}

/* What the log calls the part of Redis that it reads. */
static struct address name_of(const struct feed *feed)
{
    const struct host *host = feed->reader.host;
    struct address name = address_of(host->settings);
    size_t len = strlen(name.text);
    const char *ns = NULL;
    FOR_EACH_FOLLOWER (follower, &host->positions)
        ns = reader_has(&feed->reader, follower) ? follower->ns : ns;
    if (host->is_sharded && !reader_has_list(&feed->reader))
        snprintf(name.text + len, sizeof name.text - len, " (for \"%s\")", ns);
    return name;
}

static void note_caught_up(struct feed *feed, int64_t as_of_ms)
{
    struct host *host = feed->reader.host;
    bool is_first = feed->in_step_ms == 0;
    feed->fresh_ms = as_of_ms > feed->fresh_ms ? as_of_ms : feed->fresh_ms;
    feed->in_step_ms = monotonic_ms();
    bool had_trouble = feed->trouble.text[0] != '\0';
    if (!is_first && !had_trouble)
        return;
    if (had_trouble || reader_has_list(&feed->reader))
        larder_post_log(host->post, LARDER_LOG_INFO, "in step with Redis at %s",
                        name_of(feed).text);
    host_state_set_up(host->cache, breaker_slot(feed));
    host_save(host);
    feed->trouble.text[0] = '\0';
    feed->cut_off_ms = 0;
    feed->has_outcome = true;
}

static void log_trouble(struct feed *feed)
{
    const struct failure *cause = &feed->reader.link.failure;
    if (strcmp(feed->trouble.text, cause->text) != 0)
        larder_post_log(feed->reader.host->post, LARDER_LOG_WARNING,
                        "Redis at %s cannot be used: %s", name_of(feed).text, cause->text);
    feed->trouble = *cause;
}

static void note_cut_off(struct feed *feed, int64_t pause_ms)
{
    struct host *host = feed->reader.host;
    const struct settings *settings = host->settings;
    log_trouble(feed);
    host_state_set_down(host->cache, breaker_slot(feed), feed->trouble.text,
                        pause_ms + settings->connect_timeout_ms + 2 * settings->command_timeout_ms);
    if (feed->cut_off_ms == 0)
        feed->cut_off_ms = monotonic_ms();
}

/* There is no telling for how long the host was stopped before this. */
static void note_first_failure(struct feed *feed)
{
    struct host *host = feed->reader.host;
    host_take_wanted(host);
    feed->fresh_ms = monotonic_ms() - host->settings->max_stale_ms;
    feed_bound_staleness(feed, 0);
    feed->has_outcome = true;
}

/* The workers have been given the new routes by now, or were stopped earlier by the breaker. */
static void note_server(struct feed *feed)
{
    struct host *host = feed->reader.host;
    const struct endpoint *server = &feed->reader.link.connection->endpoint;
    if (uses_sentinel(host->settings) && feed->server.host[0] != '\0' &&
        !endpoint_equals(server, &feed->server)) {
        larder_post_log(host->post, LARDER_LOG_INFO, "the master is now %s port %s", server->host,
                        server->port);
        FOR_EACH_FOLLOWER (follower, &host->positions)
            follower->deposed_until_ms = feed->cut_off_ms != 0 ? feed->cut_off_ms : monotonic_ms();
    }
    feed->server = *server;
}

/* A deposed master may go on answering, so the Sentinels' word counts for more. */
static bool has_moved(struct feed *feed)
{
    struct reader *reader = &feed->reader;
    struct endpoint server;
    reader->link.is_moving = uses_sentinel(reader->host->settings) &&
                             router_recall(&reader->host->router, reader->slot, &server) &&
                             !endpoint_equals(&server, &feed->server);
    return reader->link.is_moving;
}

/* Returns when the reader has to begin afresh, or the primary is stopping. */
static void follow(struct feed *feed)
{
    struct reader *reader = &feed->reader;
    bool is_begun = reader_begin(reader);
    host_publish(reader->host);
    if (!is_begun)
        return;
    note_server(feed);
    for (int64_t next_check_ms = monotonic_ms() + CHECK_MS; !has_moved(feed);) {
        int64_t asked_ms = monotonic_ms();
        if (!reader_read(reader))
            return;
        if (reader->is_current)
            note_caught_up(feed, asked_ms);
        if (monotonic_ms() < next_check_ms)
            continue;
        if (!reader_check(reader))
            return;
        next_check_ms = monotonic_ms() + CHECK_MS;
    }
}

/* A slot's move opens no breaker, since the workers can wait for its end. */
static void note_failure(struct feed *feed, int64_t pause_ms)
{
    if (!feed->reader.link.is_moving)
        note_cut_off(feed, pause_ms);
    else if (pause_ms == MOST_PAUSE_MS)
        log_trouble(feed);
    if (!feed->has_outcome)
        note_first_failure(feed);
}

static void *run(void *arg)
{
    struct feed *feed = arg;
    struct host *host = feed->reader.host;
    int64_t pause_ms = 0;
    pthread_mutex_lock(host->waiter.lock);
    do {
        int64_t before_ms = feed->in_step_ms;
        follow(feed);
        reader_end(&feed->reader);
        if (!wait_a_while(&host->waiter, 0))
            break;
        /* A hang-up is no failure, if the next connection works. */
        bool has_worked = feed->in_step_ms != before_ms;
        if (has_worked && monotonic_ms() - feed->in_step_ms < host->settings->command_timeout_ms) {
            pause_ms = RECONNECT_PAUSE_MS;
            continue;
        }
        pause_ms = has_worked || pause_ms == 0 ? LEAST_PAUSE_MS : 2 * pause_ms;
        pause_ms = pause_ms < MOST_PAUSE_MS ? pause_ms : MOST_PAUSE_MS;
        note_failure(feed, pause_ms);
    } while (wait_a_while(&host->waiter, pause_ms));
    pthread_mutex_unlock(host->waiter.lock);
    return NULL;
}

struct feed *feed_start(struct host *host, unsigned slot)
{
    pthread_attr_t attributes;
    struct feed *feed = malloc(sizeof *feed);
    if (feed == NULL)
        return NULL;
    *feed = (struct feed){reader_make(host, slot), .fresh_ms = monotonic_ms()};
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    bool has_started = pthread_create(&feed->thread, &attributes, run, feed) == 0;
    pthread_attr_destroy(&attributes);
    if (has_started)
        return feed;
    free(feed);
    return NULL;
}

void feed_join(struct feed *feed)
{
    pthread_join(feed->thread, NULL);
    free(feed);
}
