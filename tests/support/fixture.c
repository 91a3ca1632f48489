#include "support/fixture.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/probe.h"

pid_t primary_start(const larder_config *config)
{
    /* Kept reachable for the leak checker; the sandbox ends the processes. */
    static larder_primary **started;
    static size_t count;
    started = realloc(started, (count + 1) * sizeof(larder_primary *));
    check(started != NULL);
    larder_status status = larder_primary_spawn(sandbox_cache, config, &started[count]);
    check(status == LARDER_OK, "%s", larder_errmsg(NULL));
    return larder_primary_pid(started[count++]);
}

void process_signal(pid_t pid, int number)
{
    int options = number == SIGSTOP ? WUNTRACED : 0;
    check(kill(pid, number) == 0);
    while (number != SIGCONT && waitpid(pid, NULL, options) < 0)
        check(errno == EINTR);
}

larder *cache_open(const larder_options *options)
{
    larder *cache;
    larder_status status = larder_open(sandbox_cache, options, &cache);
    check(status == LARDER_OK, "%s", larder_errmsg(NULL));
    return cache;
}

larder *cache_start(const larder_config *config)
{
    primary_start(config);
    return cache_open(NULL);
}

larder_stats stats_of(larder *cache)
{
    larder_stats stats;
    assert_ok(larder_get_stats(cache, &stats));
    return stats;
}

void skip_when_buffering(void)
{
    if (probe_buffers_writes)
        cr_skip_test("it needs every write to take the socket");
}

void await_applied(larder *cache)
{
    larder_stats stats;
    larder_status status;
    /* The primary applies the buffer before it allocates the answer. */
    if (probe_buffers_writes)
        check((status = larder_get_stats(cache, &stats)) == LARDER_OK || status == LARDER_NO_MEMORY,
              "%s", larder_errmsg(cache));
}

size_t writes_at_once(size_t total, size_t most)
{
    return probe_buffers_writes && total <= 512 ? 1 : most;
}

const char *text_of(const char *format, ...)
{
    static char texts[8][2048];
    static unsigned next;
    char *text = texts[next++ % 8];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof texts[0], format, args);
    va_end(args);
    return text;
}

const char *value_of(larder *cache, const char *key)
{
    static char value[4096];
    size_t len;
    larder_status status = larder_get(cache, TEXT(key), value, sizeof value - 1, &len);
    if (status != LARDER_OK)
        return status == LARDER_MISS ? "(miss)" : larder_strerror(status);
    value[len] = '\0';
    return value;
}

void time_freeze(void)
{
    struct injected_clock *clock = shared_memory(sizeof *clock);
    clock->monotonic_ms = 1000000;
    clock->wall_ms = 1800000000000;
    clock_injected = clock;
}

void time_advance(int64_t ms)
{
    clock_injected->monotonic_ms += ms;
    clock_injected->wall_ms += ms;
}

void time_step_wall(int64_t ms)
{
    clock_injected->wall_ms += ms;
}

int64_t time_wall(void)
{
    return clock_wall_ms();
}

void *shared_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    check(memory != MAP_FAILED);
    return memory;
}

void child_fail(const char *file, int line, const char *condition)
{
    dprintf(STDERR_FILENO, "%s:%d: in a child, not true: %s\n", file, line, condition);
    _exit(EXIT_FAILURE);
}

void child_exit(void)
{
    _exit(EXIT_SUCCESS);
}

pid_t child_fork(void)
{
    pid_t pid = fork();
    check(pid >= 0);
    if (pid == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    return pid;
}

void child_join(pid_t pid)
{
    int status;
    while (waitpid(pid, &status, 0) < 0)
        check(errno == EINTR);
    check(status == 0, "child %d ended with status %#x", pid, status);
}

bool pause_briefly(int tries)
{
    clock_nap_us(1000);
    return tries < 30000;
}

/* SplitMix64. */
uint64_t random_next(uint64_t *state)
{
    uint64_t mixed = *state += UINT64_C(0x9e3779b97f4a7c15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}
