#include "server/loop.h"

#include <sys/epoll.h>

#include "base/probe.h"
#include "server/connections/resume.h"
#include "store/commit.h"
#include "store/drain.h"
#include "store/sweep.h"
#include "wire/mailbox.h"

#define EVENTS_A_TURN 64
#define SPIN_US 60 /* of serving letters, before a yield and a look at the sockets */
#define SPIN_GAP_US 5

/* Unless a request is waiting for it, sweeping takes at most one part in this many of the time. */
#define SWEEP_SHARE 20

struct turn {
    struct loop *loop;
    int count;
    bool served; /* a request, without an event */
    struct epoll_event events[EVENTS_A_TURN];
};

/* Returns whether there is more to do at once. */
static bool sweep_slice(struct loop *loop, int64_t now_us)
{
    struct store *store = &loop->contents->store;
    bool awaited = loop->serving->parking.sweep_awaited || store->kill_count.version != 0;
    if (!awaited && now_us < loop->next_sweep_us)
        return false;

    store_begin(store, NO_SESSION, 0);
    for (uint64_t cost = 0; cost < CHUNK_SIZE && sweep_is_due(store);) {
        cost += sweep_step(store);
        if (!store->sweep.active)
            break;
    }
    int64_t end_us = clock_timer_us();
    loop->sweep_spent_us += end_us - now_us;
    if (store->sweep.active)
        return true;

    loop->next_sweep_us = end_us + max_i64(TICK_US, loop->sweep_spent_us * SWEEP_SHARE);
    loop->sweep_spent_us = 0;
    return awaited && sweep_is_due(store);
}

/* Returns whether there is more to do at once. */
static bool work_in_background(struct loop *loop)
{
    int64_t now_us = clock_timer_us();
    if (now_us >= loop->maintenance->next_tick_us)
        maintenance_tick(loop->maintenance, now_us);
    bool more = drain_work(&loop->contents->store, now_us);
    more |= sweep_slice(loop, now_us);
    if (loop->contents->tier != NULL)
        more |= tier_work(loop->contents->tier);
    loop->serving->parking.stirred = false;
    requests_settle_kill_count(&loop->serving->requests);
    more |= resume_parked(loop->serving, now_us);
    return more || loop->serving->parking.stirred || loop->serving->parking.sweep_awaited ||
           (loop->contents->tier != NULL && tier_is_ready(loop->contents->tier));
}

static bool collect(struct turn *turn, int timeout_ms)
{
    const struct loop *loop = turn->loop;
    if (loop->guard != NULL)
        loop->guard(loop->guard_arg);
    turn->count = epoll_wait(loop->epoll_fd, turn->events, EVENTS_A_TURN, timeout_ms);
    if (loop->guard != NULL)
        loop->guard(loop->guard_arg);
    return turn->count > 0;
}

static bool read_mailboxes(struct turn *turn)
{
    bool has_served = serving_read_mailboxes(turn->loop->serving);
    turn->served |= has_served;
    return has_served;
}

/* A worker on another core posts its next letter sooner than a yield would return. */
static bool spin(struct turn *turn)
{
    struct loop *loop = turn->loop;
    int64_t now_us = clock_timer_us();
    for (int64_t end_us = now_us + SPIN_US, heard_us = now_us;
         now_us < end_us && now_us - heard_us < SPIN_GAP_US;) {
        loop->serving->heard_apart = PROBE_FIRES("mailbox.heard");
        read_mailboxes(turn);
        now_us = clock_timer_us();
        if (loop->serving->heard_apart)
            heard_us = now_us;
    }
    return turn->served;
}

static bool collect_at_once(void *arg)
{
    struct turn *turn = arg;
    /* Letters first: serving one may free a connection that an event names. */
    read_mailboxes(turn);
    return collect(turn, 0) || turn->served;
}

static void sleep_until_needed(struct turn *turn)
{
    struct loop *loop = turn->loop;
    int64_t until_us =
        min_i64(min_i64(loop->maintenance->next_tick_us, resume_next_us(loop->serving)),
                drain_next_us(&loop->contents->store));
    mailbox_attend(&loop->contents->store.region, false);
    int64_t left_us = read_mailboxes(turn) ? 0 : max_i64(until_us - clock_timer_us(), 0);
    collect(turn, (int)((left_us + 999) / 1000));
}

static void await_events(struct turn *turn, bool busy)
{
    struct loop *loop = turn->loop;
    bool polls = loop->always_polls ? turn->count > 0 || turn->served : loop->serving->heard_tight;
    bool attends = polls && poller_will_poll(&loop->poller);
    bool spins = (attends && loop->serving->heard_apart) || PROBE_FIRES("mailbox.heard");
    turn->served = loop->serving->heard_tight = loop->serving->heard_apart = false;
    if (attends) {
        PROBE("loop.polling");
        mailbox_attend(&loop->contents->store.region, true);
    }
    if (busy) {
        collect_at_once(turn);
    } else if (spins && spin(turn)) {
        poller_yield(&loop->poller);
        collect_at_once(turn);
    } else if (!polls || !poller_poll(&loop->poller, collect_at_once, turn)) {
        sleep_until_needed(turn);
    }
}

static void handle_event(struct loop *loop, const struct epoll_event *event)
{
    if (event->data.ptr == loop->listener) {
        if (!listener_accept(loop->listener))
            listener_watch(loop->listener, false);
    } else if (event->data.ptr == loop->contents->tier) {
        tier_collect(loop->contents->tier);
        loop->serving->parking.next_pass_us = 0;
    } else if (event->data.ptr == loop->owner) {
        owner_check(loop->owner, &loop->contents->logger, loop->ending);
    } else if (event->data.ptr == loop->ending) {
        ending_stop(loop->ending);
    } else {
        serving_handle(loop->serving, event->data.ptr, event->events);
    }
}

bool loop_watch(struct loop *loop, int fd, const void *source)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = (void *)source};
    return epoll_ctl(loop->epoll_fd, EPOLL_CTL_ADD, fd, &event) == 0;
}

void loop_run(struct loop *loop)
{
    struct turn turn = {.loop = loop};
    loop->poller.presence = &loop->contents->store.region.header->core;
    for (;;) {
        bool busy = work_in_background(loop);
        if (*loop->ending != RUNNING)
            return;
        await_events(&turn, busy);
        for (int i = 0; i < turn.count; i++)
            handle_event(loop, &turn.events[i]);
    }
}
