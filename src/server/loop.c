/* The primary's event loop: requests first, then one slice of background work. */
#include <sys/epoll.h>

#include "base/probe.h"
#include "server/connections/parking.h"
#include "server/maintenance.h"
#include "wire/mailbox.h"

#define EVENTS_A_TURN 64
#define RUSH_US 60 /* of serving letters, before a yield and a look at the sockets */
#define RUSH_GAP_US 5
#define COMPLAINT_US 1000000

/* Unless a request is waiting for it, sweeping takes at most one part in this many of the time. */
#define SWEEP_SHARE 20

struct turn {
    struct server *server;
    int count;
    bool served; /* a request, without an event */
    struct epoll_event events[EVENTS_A_TURN];
};

void server_complain(struct server *server, const char *text)
{
    int64_t now_us = clock_timer_us();
    if (now_us < server->next_complaint_us)
        return;
    server->next_complaint_us = now_us + COMPLAINT_US;
    logger_say(&server->logger, LARDER_LOG_WARNING, "%s", text);
}

/* Returns whether there is more to do at once. */
static bool sweep_slice(struct server *server, int64_t now_us)
{
    struct store *store = &server->store;
    bool awaited = server->sweep_awaited || store->kill_count.version != 0;
    if (!awaited && now_us < server->next_sweep_us)
        return false;

    store_begin(store, NO_SESSION, 0);
    for (uint64_t cost = 0; cost < CHUNK_SIZE && sweep_is_due(store);) {
        cost += sweep_step(store);
        if (!store->sweep.active)
            break;
    }
    int64_t end_us = clock_timer_us();
    server->sweep_spent_us += end_us - now_us;
    if (store->sweep.active)
        return true;

    server->next_sweep_us = end_us + max_i64(TICK_US, server->sweep_spent_us * SWEEP_SHARE);
    server->sweep_spent_us = 0;
    return awaited && sweep_is_due(store);
}

/* Returns whether there is more to do at once. */
static bool work_in_background(struct server *server)
{
    int64_t now_us = clock_timer_us();
    if (now_us >= server->next_tick_us)
        maintenance_tick(server, now_us);
    bool more = drain_work(&server->store, now_us);
    more |= sweep_slice(server, now_us);
    if (server->tier != NULL)
        more |= tier_work(server->tier);
    server->stirred = false;
    requests_settle_kill_count(server);
    more |= parking_resume(server, now_us);
    return more || server->stirred || server->sweep_awaited ||
           (server->tier != NULL && tier_is_ready(server->tier));
}

static bool collect(struct turn *turn, int timeout_ms)
{
    turn->count = epoll_wait(turn->server->epoll_fd, turn->events, EVENTS_A_TURN, timeout_ms);
    return turn->count > 0;
}

static bool open_letters(struct turn *turn)
{
    bool has_served = connections_open_letters(turn->server);
    turn->served |= has_served;
    return has_served;
}

/* A worker on another core posts its next letter sooner than a yield would return. */
static bool rush(struct turn *turn)
{
    struct server *server = turn->server;
    int64_t now_us = clock_timer_us();
    for (int64_t end_us = now_us + RUSH_US, heard_us = now_us;
         now_us < end_us && now_us - heard_us < RUSH_GAP_US;) {
        server->heard_apart = PROBE_FIRES("rush.heard");
        open_letters(turn);
        now_us = clock_timer_us();
        if (server->heard_apart)
            heard_us = now_us;
    }
    return turn->served;
}

static bool collect_at_once(void *arg)
{
    struct turn *turn = arg;
    /* Letters first: serving one may free a connection that an event names. */
    open_letters(turn);
    return collect(turn, 0) || turn->served;
}

static void sleep_until_needed(struct turn *turn)
{
    struct server *server = turn->server;
    int64_t until_us = min_i64(min_i64(server->next_tick_us, parking_next_us(server)),
                               drain_next_us(&server->store));
    mailbox_attend(&server->store.region, false);
    int64_t left_us = open_letters(turn) ? 0 : max_i64(until_us - clock_timer_us(), 0);
    collect(turn, (int)((left_us + 999) / 1000));
}

static void await_events(struct turn *turn, bool busy)
{
    struct server *server = turn->server;
    bool polls = server->always_polls ? turn->count > 0 || turn->served : server->heard_tight;
    bool attends = polls && poller_will_poll(&server->poller);
    bool rushes = (attends && server->heard_apart) || PROBE_FIRES("rush.heard");
    turn->served = server->heard_tight = server->heard_apart = false;
    if (attends) {
        PROBE("loop.polling");
        mailbox_attend(&server->store.region, true);
    }
    if (busy) {
        collect_at_once(turn);
    } else if (rushes && rush(turn)) {
        poller_yield(&server->poller);
        collect_at_once(turn);
    } else if (!polls || !poller_poll(&server->poller, collect_at_once, turn)) {
        sleep_until_needed(turn);
    }
}

static void handle_event(struct server *server, const struct epoll_event *event)
{
    if (event->data.ptr == &server->cache_dir.listener) {
        if (!handshake_accept(server))
            maintenance_set_accepting(server, false);
    } else if (event->data.ptr == server->tier) {
        tier_collect(server->tier);
        server->next_pass_us = 0;
    } else if (event->data.ptr == &server->owner) {
        maintenance_check_owner(server);
    } else if (event->data.ptr == &server->ending) {
        if (server->ending == RUNNING)
            server->ending = STOPPING;
    } else {
        connection_ready(server, event->data.ptr, event->events);
    }
}

larder_status server_run(struct server *server, int stop_fd, struct error *error)
{
    parking_init(server);
    struct epoll_event stop = {.events = EPOLLIN, .data.ptr = &server->ending};
    if (epoll_ctl(server->epoll_fd, EPOLL_CTL_ADD, stop_fd, &stop) != 0) {
        larder_status status = FAIL_ERRNO(error, "cannot watch for the signal to stop");
        struct error ignored;
        server->ending = STOPPING;
        server_close(server, &ignored);
        return status;
    }

    struct turn turn = {.server = server};
    server->poller.presence = &server->store.region.header->core;
    for (;;) {
        bool busy = work_in_background(server);
        if (server->ending != RUNNING)
            return server_close(server, error);
        await_events(&turn, busy);
        for (int i = 0; i < turn.count; i++)
            handle_event(server, &turn.events[i]);
    }
}
