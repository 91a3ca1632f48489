/* Starts a command as systemd starts a Type=notify service, and prints its pid once it is ready. */
#include <err.h>
#include <poll.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define PATIENCE_MS 60000

static int listen_for_notices(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int len = snprintf(address.sun_path, sizeof address.sun_path, "@larder-test-%d", getpid());
    setenv("NOTIFY_SOCKET", address.sun_path, 1);
    address.sun_path[0] = '\0';

    socklen_t size = offsetof(struct sockaddr_un, sun_path) + len;
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, size) != 0)
        err(1, "cannot listen");
    return fd;
}

int main(int argc, char **argv)
{
    if (argc < 2)
        errx(2, "usage: await-ready COMMAND...");
    int fd = listen_for_notices();
    pid_t pid = fork();
    if (pid < 0)
        err(1, "fork");
    if (pid == 0) {
        dup2(STDERR_FILENO, STDOUT_FILENO); /* or whoever reads the pid would wait for the exit */
        execv(argv[1], argv + 1);
        err(1, "%s", argv[1]);
    }

    char notice[256] = "";
    if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENCE_MS) != 1 ||
        recv(fd, notice, sizeof notice - 1, 0) < 0 || strstr(notice, "READY=1") == NULL) {
        kill(pid, SIGTERM);
        errx(1, "%s did not report that it was ready", argv[1]);
    }
    printf("%d\n", pid);
    return EXIT_SUCCESS;
}
