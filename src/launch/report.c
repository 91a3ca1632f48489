#include "launch/report.h"

#include <sys/socket.h>
#include <unistd.h>

/* If it cannot be sent, no one is waiting for it. */
static void send_report(const struct report *report)
{
    send(REPORT_FD, report, sizeof *report, MSG_NOSIGNAL);
}

void report_accepted(void)
{
    send_report(&(struct report){.kind = REPORT_ACCEPTED});
}

void report_progress(uint64_t done, uint64_t total, void *arg)
{
    (void)arg;
    send_report(&(struct report){.kind = REPORT_PROGRESS, .done = done, .total = total});
}

void report_outcome(larder_status status, const struct error *error)
{
    struct report report = {.kind = REPORT_OUTCOME, .status = status, .pid = getpid()};
    if (status != LARDER_OK)
        error_format(&report.error, "%s", error->text);
    send_report(&report);
    close(REPORT_FD);
}

bool report_receive(int fd, struct report *report)
{
    ssize_t got;
    do {
        got = recv(fd, report, sizeof *report, 0);
    } while (got < 0 && errno == EINTR);
    return got == (ssize_t)sizeof *report;
}
