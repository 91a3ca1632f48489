#include "harness/measure.h"

#include <assert.h>
#include <err.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

bool plan_includes(const struct plan *plan, const char *name, ...)
{
    char text[128];
    va_list args;
    va_start(args, name);
    vsnprintf(text, sizeof text, name, args);
    va_end(args);
    return plan->only == NULL || fnmatch(plan->only, text, FNM_EXTMATCH) == 0;
}

static int64_t read_clock(clockid_t clock)
{
    struct timespec time;
    if (clock_gettime(clock, &time) != 0)
        err(1, "clock_gettime");
    return time.tv_sec * SECOND + time.tv_nsec;
}

int64_t now_ns(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

void sleep_until(int64_t ns)
{
    struct timespec time = {.tv_sec = ns / SECOND, .tv_nsec = ns % SECOND};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) == EINTR)
        continue;
}

/* Never inlined, so that the loop which is calibrated is the one that runs. */
__attribute__((noinline)) void compute(uint64_t steps)
{
    for (uint64_t state = 1; steps > 0; steps--) {
        state *= state + 2;
        __asm__ volatile("" : "+r"(state));
    }
}

uint64_t compute_steps_in(int64_t ns)
{
    const uint64_t steps = 1000000;
    double took_ns[MAX_ROUNDS];
    for (size_t i = 0; i < COUNT_OF(took_ns); i++) {
        int64_t before = cpu_ns(0);
        compute(steps);
        took_ns[i] = (double)(cpu_ns(0) - before);
    }
    return (uint64_t)((double)steps * (double)ns / median(took_ns, COUNT_OF(took_ns)));
}

int64_t cpu_ns(pid_t pid)
{
    clockid_t clock;
    if (clock_getcpuclockid(pid, &clock) != 0)
        errx(1, "cannot read the CPU time of process %d", pid);
    return read_clock(clock);
}

void await_idle(pid_t pid)
{
    const int64_t window = 10 * MILLISECOND;
    int64_t deadline = now_ns() + 30 * SECOND;
    int64_t before;
    do {
        if (now_ns() > deadline)
            errx(1, "process %d stays busy with no requests", pid);
        before = cpu_ns(pid);
        sleep_until(now_ns() + window);
    } while (cpu_ns(pid) - before > window / 10);
}

static uint64_t read_memory(pid_t pid, const char *label)
{
    char line[256];
    snprintf(line, sizeof line, "/proc/%d/status", pid);
    FILE *status = fopen(line, "r");
    uint64_t kilobytes = 0;
    while (status != NULL && fgets(line, sizeof line, status) != NULL) {
        if (strncmp(line, label, strlen(label)) == 0)
            kilobytes = strtoull(line + strlen(label), NULL, 10);
    }
    if (kilobytes == 0)
        errx(1, "cannot read the memory of process %d", pid);
    fclose(status);
    return kilobytes << 10;
}

uint64_t peak_memory(pid_t pid)
{
    return read_memory(pid, "VmHWM:");
}

uint64_t private_memory(pid_t pid)
{
    return read_memory(pid, "RssAnon:");
}

static int compare_doubles(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

double median(double *samples, size_t count)
{
    assert(count > 0);
    qsort(samples, count, sizeof *samples, compare_doubles);
    return (samples[(count - 1) / 2] + samples[count / 2]) / 2;
}
