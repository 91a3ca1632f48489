/* The relay's life: connecting, keeping house, and bounding staleness while it is cut off. */
#include "redis/relay.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "redis/host_state.h"

#define READ_WAIT_MS 250
#define HOUSEKEEPING_MS 1000
#define LEAST_PAUSE_MS 100
#define MOST_PAUSE_MS 1000

/* The primary waits for the relay when it stops, and the relay may be waiting for the primary. */
#define CACHE_TIMEOUT_MS 1000

struct life {
    struct relay relay;
    struct watch watch;
    int64_t fresh_ms; /* nothing that is cached here was overtaken before this */
    int64_t next_housekeeping_ms;
    char trouble[TROUBLE_SIZE]; /* as last logged; empty while all is well */
    int64_t in_step_ms;         /* when it last was; 0 if it never has been */
};

static bool is_stopping(const struct life *life, int wait_ms)
{
    return poll(&(struct pollfd){life->watch.stop_fd, POLLIN}, 1, wait_ms) > 0;
}

static bool save(struct relay *relay)
{
    char scratch[128];
    if (!relay->positions.is_dirty || positions_save(&relay->positions, relay->post->file))
        return true;
    if (!relay->has_complained_of_file)
        larder_post_log(relay->post, LARDER_LOG_WARNING, "cannot save the place in Redis to %s: %s",
                        relay->post->file, strerror_r(errno, scratch, sizeof scratch));
    relay->has_complained_of_file = true;
    return false;
}

static bool follow_wanted(void *arg, const char *ns)
{
    struct relay *relay = arg;
    if (!positions_add(&relay->positions, ns, (struct position){EPOCH_NEW}))
        return false;
    save(relay);
    return true;
}

void relay_take_wanted(struct relay *relay)
{
    host_state_take_wanted(relay->cache, follow_wanted, relay);
}

/* ---- Staleness ------------------------------------------------------------------------------ */

/* This runs within waits, so it adds no namespace: that would move those that are being read. */
static void bound_staleness(void *arg)
{
    struct life *life = arg;
    struct relay *relay = &life->relay;
    int64_t most_ms = relay->settings->max_stale_ms;
    int64_t now_ms = timer_ms();
    if (most_ms == 0 || now_ms - life->fresh_ms < most_ms - (int64_t)2 * TICK_MS)
        return;
    bool is_flushed = host_state_flush_wanted(relay->cache);
    for (size_t i = 0; i < relay->positions.count && is_flushed; i++) {
        const char *ns = relay->positions.items[i].ns;
        is_flushed = strcmp(ns, EVERY_NAMESPACE) == 0 || follow_flush(relay, ns);
    }
    if (is_flushed)
        life->fresh_ms = now_ms;
}

/* ---- Following ------------------------------------------------------------------------------ */

static void keep_house(struct life *life)
{
    host_state_set_host(life->relay.cache, life->relay.settings->host_id);
    save(&life->relay);
    life->next_housekeeping_ms = timer_ms() + HOUSEKEEPING_MS;
}

static void note_caught_up(struct life *life, int64_t as_of_ms)
{
    struct relay *relay = &life->relay;
    bool is_first = life->in_step_ms == 0;
    life->fresh_ms = as_of_ms;
    life->in_step_ms = timer_ms();
    if (!is_first && life->trouble[0] == '\0')
        return;
    larder_post_log(relay->post, LARDER_LOG_INFO, "in step with Redis at %s",
                    address_of(relay->settings).text);
    life->trouble[0] = '\0';
    host_state_set_up(relay->cache);
    keep_house(life);
    larder_post_ready(relay->post);
}

/* Returns when the connection has failed, or the primary is stopping. */
static void follow(struct life *life)
{
    struct relay *relay = &life->relay;
    if (!connection_ensure(relay->connection, relay->settings) || !follow_begin(relay))
        return;
    for (;;) {
        int64_t asked_ms = timer_ms();
        relay_take_wanted(relay);
        if (!follow_read(relay, relay->is_current ? READ_WAIT_MS : 0))
            return;
        if (relay->is_current)
            note_caught_up(life, asked_ms);
        bound_staleness(life);
        if (timer_ms() < life->next_housekeeping_ms)
            continue;
        keep_house(life);
        if (!follow_check(relay))
            return;
    }
}

static void note_cut_off(struct life *life, int64_t pause_ms)
{
    struct relay *relay = &life->relay;
    const struct settings *settings = relay->settings;
    const char *cause = relay->connection->trouble;
    if (strcmp(life->trouble, cause) != 0)
        larder_post_log(relay->post, LARDER_LOG_WARNING, "Redis at %s cannot be used: %s",
                        address_of(settings).text, cause);
    snprintf(life->trouble, sizeof life->trouble, "%s", cause);
    host_state_set_down(relay->cache, cause,
                        pause_ms + settings->connect_timeout_ms + 2 * settings->command_timeout_ms);
    /* There is no telling for how long the host was stopped before this. */
    if (life->in_step_ms == 0 && pause_ms == LEAST_PAUSE_MS)
        life->fresh_ms = timer_ms() - settings->max_stale_ms;
    bound_staleness(life);
    keep_house(life);
    larder_post_ready(relay->post);
}

static void pause_for(struct life *life, int64_t ms)
{
    for (int64_t end_ms = timer_ms() + ms; timer_ms() < end_ms && !is_stopping(life, TICK_MS);) {
        relay_take_wanted(&life->relay);
        bound_staleness(life);
    }
}

/* False if the primary stops first, and then the damaged file stays for the next one to find. */
static bool recall_positions(struct life *life)
{
    struct relay *relay = &life->relay;
    if (positions_load(&relay->positions, relay->post->file))
        return true;
    larder_post_log(relay->post, LARDER_LOG_WARNING,
                    "%s is damaged, so the whole cache will be flushed", relay->post->file);
    relay->positions.count = 0;
    while (!follow_flush(relay, EVERY_NAMESPACE)) {
        if (is_stopping(life, LEAST_PAUSE_MS))
            return false;
    }
    return true;
}

static void live(struct life *life)
{
    struct relay *relay = &life->relay;
    int64_t pause_ms = LEAST_PAUSE_MS;
    host_state_set_host(relay->cache, relay->settings->host_id);
    for (;;) {
        int64_t before_ms = life->in_step_ms;
        follow(life);
        connection_hang_up(relay->connection);
        if (is_stopping(life, 0))
            return;
        /* A hang-up opens no breaker, if the next connection works. */
        bool has_worked = life->in_step_ms != before_ms;
        pause_ms = has_worked ? LEAST_PAUSE_MS : pause_ms;
        if (has_worked && timer_ms() - life->in_step_ms < relay->settings->command_timeout_ms &&
            !is_stopping(life, TICK_MS))
            continue;
        note_cut_off(life, pause_ms);
        pause_for(life, pause_ms);
        pause_ms = 2 * pause_ms < MOST_PAUSE_MS ? 2 * pause_ms : MOST_PAUSE_MS;
    }
}

/* The cache outlives a reboot only after a clean stop, and so need the positions. */
static void save_for_good(struct life *life)
{
    struct relay *relay = &life->relay;
    relay_take_wanted(relay);
    int fd = save(relay) ? open(relay->post->file, O_RDONLY | O_NOFOLLOW | O_CLOEXEC) : -1;
    if (fd < 0)
        return;
    if (fsync(fd) != 0)
        larder_post_log(relay->post, LARDER_LOG_WARNING, "cannot sync %s", relay->post->file);
    close(fd);
}

void relay_run(const larder_post *post, void *arg)
{
    struct life life = {.relay = {post, arg}, .fresh_ms = timer_ms()};
    struct relay *relay = &life.relay;
    life.watch = (struct watch){post->stop_fd, bound_staleness, &life};
    larder_options options = {.timeout_ms = CACHE_TIMEOUT_MS};
    for (bool is_first = true; relay->cache == NULL || relay->connection == NULL;
         is_first = false) {
        if (!is_first) {
            larder_post_log(post, LARDER_LOG_ERROR, "cannot follow Redis yet: %s",
                            relay->cache == NULL ? larder_errmsg(NULL) : "out of memory");
            larder_post_ready(post);
        }
        if (is_stopping(&life, is_first ? 0 : MOST_PAUSE_MS))
            break;
        if (relay->cache == NULL)
            larder_open(post->dir, &options, &relay->cache);
        if (relay->connection == NULL)
            relay->connection = connection_new(&life.watch);
    }
    if (relay->cache != NULL && relay->connection != NULL && recall_positions(&life)) {
        live(&life);
        save_for_good(&life);
    }
    connection_free(relay->connection);
    larder_close(relay->cache);
    free(relay->positions.items);
}
