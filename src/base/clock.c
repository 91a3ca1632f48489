#include "base/clock.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/hash.h"

#ifdef LARDER_TESTING
struct injected_clock *clock_injected;
#endif

static int64_t read_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t clock_wall_ms(void)
{
#ifdef LARDER_TESTING
    if (clock_injected != NULL)
        return clock_injected->wall_ms;
#endif
    return read_us(CLOCK_REALTIME) / 1000;
}

int64_t clock_timer_us(void)
{
    return read_us(CLOCK_MONOTONIC);
}

uint64_t clock_boot_id(void)
{
    char text[64];
    uint64_t seed = 0;
#ifdef LARDER_TESTING
    if (clock_injected != NULL)
        seed = clock_injected->reboots;
#endif
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    ssize_t len = read(fd, text, sizeof text);
    close(fd);
    return len > 0 ? hash_bytes((struct bytes){text, (size_t)len}, seed) >> 1 | 1 : 0;
}

void clock_nap_us(int64_t us)
{
    nanosleep(&(struct timespec){.tv_sec = us / 1000000, .tv_nsec = us % 1000000 * 1000}, NULL);
}
