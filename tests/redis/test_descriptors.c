/* The program's descriptors are its own. */
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "hosts.h"

FLEET_SUITE(descriptors);

#define MOST_FDS 256

static bool leads_to_redis(int fd)
{
    struct sockaddr_un peer = {0};
    return getpeername(fd, (struct sockaddr *)&peer, &(socklen_t){sizeof peer - 1}) == 0 &&
           peer.sun_family == AF_UNIX && strstr(peer.sun_path, SERVER_SOCKET) != NULL;
}

/* Has the library connect, and puts a socket of the program's in that one's place. */
static int usurp(int *peer)
{
    bool was_open[MOST_FDS];
    int pair[2];
    for (int fd = 0; fd < MOST_FDS; fd++)
        was_open[fd] = leads_to_redis(fd);
    count_on(a, "c", 1);
    int fd = 0;
    while (was_open[fd] || !leads_to_redis(fd))
        check(++fd < MOST_FDS);
    check(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0 && dup2(pair[0], fd) == fd);
    close(pair[0]);
    *peer = pair[1];
    return fd;
}

/* Its peer has had neither a byte nor a hang-up. */
static bool is_untouched(int fd, int peer)
{
    return fcntl(fd, F_GETFD) >= 0 && poll(&(struct pollfd){peer, POLLIN}, 1, 0) == 0;
}

Test(descriptors, a_number_that_the_program_has_reused_is_neither_written_to_nor_closed)
{
    int peer;
    hosts_start(1);
    int fd = usurp(&peer);
    cr_assert_eq(count_on(a, "c", 1), 2);
    cr_assert(is_untouched(fd, peer));
}

Test(descriptors, nor_is_it_closed_by_a_fork_or_by_closing_the_client)
{
    int peer;
    hosts_start(1);
    int fd = usurp(&peer);
    pid_t child = child_fork();
    if (child == 0) {
        require(is_untouched(fd, peer));
        child_exit();
    }
    child_join(child);
    larder_redis_close(a->redis);
    a->redis = NULL;
    cr_assert(is_untouched(fd, peer));
}

Test(descriptors, no_connection_takes_0_to_2)
{
    hosts_start(1);
    larder_fetcher *locking = define(a, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET);
    pid_t child = child_fork();
    if (child == 0) {
        for (int fd = 0; fd <= STDERR_FILENO; fd++)
            close(fd);
        require(fetches(locking, "k", "v1 from loader"));
        for (int fd = 0; fd <= STDERR_FILENO; fd++)
            require(!leads_to_redis(fd));
        child_exit();
    }
    child_join(child);
    cr_assert_eq(ask_number("EXISTS " KEY("e:k")), 1);
}
