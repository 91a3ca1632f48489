#include "console.h"

#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "program.h"

struct console console_open(void)
{
    struct console console = {posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC)};
    cr_assert(console.screen >= 0 && grantpt(console.screen) == 0 && unlockpt(console.screen) == 0);
    console.terminal = open(ptsname(console.screen), O_RDWR | O_NOCTTY | O_CLOEXEC);
    cr_assert_geq(console.terminal, 0);
    console_resize(console, 80, 24);
    return console;
}

void console_resize(struct console console, unsigned short columns, unsigned short rows)
{
    cr_assert_eq(ioctl(console.screen, TIOCSWINSZ, &(struct winsize){rows, columns}), 0);
}

int console_stream(struct console console)
{
    int copy = fcntl(console.terminal, F_DUPFD_CLOEXEC, 0);
    cr_assert_geq(copy, 0);
    return copy;
}

pid_t console_start(struct console console, const char *const *args)
{
    struct streams streams = {console_stream(console), console_stream(console),
                              console_stream(console), .own_group = true};
    return program_start(streams, args);
}

void console_type(struct console console, const char *keys)
{
    cr_assert_eq(write(console.screen, keys, strlen(keys)), (ssize_t)strlen(keys));
}

/* The bound only keeps a failure from hanging. */
void console_await(struct console console, const char *text)
{
    char seen[2048] = "";
    size_t len = 0;
    time_t deadline = time(NULL) + 40;

    while (len < strlen(text) || strcmp(seen + len - strlen(text), text) != 0) {
        if (len == sizeof seen - 1) {
            len = sizeof seen / 2 - 1;
            memmove(seen, seen + sizeof seen / 2, len);
        }
        if (time(NULL) > deadline ||
            poll(&(struct pollfd){console.screen, POLLIN}, 1, 40000) != 1 ||
            read(console.screen, seen + len, 1) != 1)
            cr_assert_fail("\"%s\" never came; last was: %s", text, seen);
        seen[++len] = '\0';
    }
}
