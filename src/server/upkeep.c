#include "server/upkeep.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#define REAP_US 10000000

/* The coarse clock trails the wall clock by up to a kernel tick. More than this is a step. */
#define SKEW_TOLERANCE_MS 50

void upkeep_set_accepting(struct server *server, bool accepting)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = &server->home.listener};
    if (accepting != server->accepting &&
        epoll_ctl(server->epoll_fd, accepting ? EPOLL_CTL_ADD : EPOLL_CTL_DEL,
                  server->home.listener, &event) == 0)
        server->accepting = accepting;
}

static void publish_time(struct server *server)
{
    struct header *header = server->store.region.header;
    int64_t now = region_now(&server->store.region);
    int64_t skew = clock_wall_ms() - now;
    /* Being descheduled between the two clocks would look like a step. */
    if (llabs(skew - LOAD_RELAXED(header->wall_skew)) > SKEW_TOLERANCE_MS &&
        region_now(&server->store.region) == now)
        STORE_RELAXED(header->wall_skew, skew);
    STORE_RELAXED(header->alive_until, now + LEASE_MS);
}

static void mend_surroundings(struct server *server)
{
    struct error error;
    if (memory_was_unlinked(&server->memory))
        logger_say(&server->logger, LARDER_LOG_WARNING,
                   "the region's file was removed, so what is in memory will not survive a crash");
    if (!home_lost_socket(&server->home) && server->home.listener >= 0)
        return;
    upkeep_set_accepting(server, false);
    if (home_listen(&server->home, &error) != LARDER_OK)
        server_complain(server, error.text);
}

void upkeep_tick(struct server *server, int64_t now_us)
{
    server->next_tick_us = now_us + TICK_US;
    if (!home_is_intact(&server->home)) {
        server->ending = DISPLACED;
        return;
    }
    if (server->master != 0 && getppid() != server->master && server->ending == RUNNING)
        server->ending = STOPPING;

    publish_time(server);
    mend_surroundings(server);
    flights_tick(&server->flights, region_now(&server->store.region));
    if (server->cold != NULL)
        cold_tick(server->cold);
    upkeep_set_accepting(server, true);
    connections_expire(server, now_us);
    replies_reassure(server);
    if (now_us >= server->next_reap_us) {
        server->next_reap_us = now_us + REAP_US;
        statistics_reap(server);
    }
}
