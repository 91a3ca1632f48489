#include "client/poll_set.h"

#include <sys/epoll.h>
#include <sys/timerfd.h>

larder_status poll_set_open(struct poll_set *set, struct error *error)
{
    if (private_fd_verify(&set->epoll) && private_fd_verify(&set->timer))
        return LARDER_OK;
    poll_set_close(set);
    struct epoll_event event = {.events = EPOLLIN};
    set->timer_us = INT64_MAX;
    set->timer = private_fd_keep(PRIVATE_FD(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)));
    if (set->timer.fd >= 0)
        set->epoll = private_fd_keep(PRIVATE_FD(epoll_create1(EPOLL_CLOEXEC)));
    if (set->epoll.fd >= 0 && epoll_ctl(set->epoll.fd, EPOLL_CTL_ADD, set->timer.fd, &event) == 0)
        return LARDER_OK;
    poll_set_close(set);
    return FAIL_ERRNO(error, "cannot create the poll descriptor");
}

void poll_set_close(struct poll_set *set)
{
    private_fd_close(&set->epoll);
    private_fd_close(&set->timer);
    set->events = 0;
}

void poll_set_watch(struct poll_set *set, struct private_fd *socket, uint32_t events)
{
    if (events == set->events || !private_fd_verify(&set->epoll))
        return;
    int change = events == 0 ? EPOLL_CTL_DEL : set->events == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD;
    if (!private_fd_verify(socket))
        set->events = 0;
    else if (epoll_ctl(set->epoll.fd, change, socket->fd,
                       &(struct epoll_event){.events = events}) == 0 ||
             events == 0)
        set->events = events;
}

void poll_set_wake_at(struct poll_set *set, int64_t timer_us)
{
    if (timer_us == set->timer_us || !private_fd_verify(&set->timer))
        return;
    struct itimerspec timer = {0};
    if (timer_us != INT64_MAX)
        timer.it_value = (struct timespec){timer_us / 1000000, timer_us % 1000000 * 1000};
    timerfd_settime(set->timer.fd, TFD_TIMER_ABSTIME, &timer, NULL);
    set->timer_us = timer_us;
}
