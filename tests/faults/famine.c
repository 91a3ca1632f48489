#include "faults/famine.h"

#include <dirent.h>
#include <errno.h>
#include <msgpack.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "support/fixture.h"

static pid_t test_pid;

static struct {
    atomic_bool is_on;
    atomic_bool has_struck;
    atomic_int spared;
    unsigned spared_at_first;
    enum victim victim;
    bool lasting;
} * famine;

void famine_install(void)
{
    test_pid = getpid();
    famine = shared_memory(sizeof *famine);
}

void famine_begin(enum victim victim, unsigned spared, bool lasting)
{
    famine->victim = victim;
    famine->lasting = lasting;
    famine->spared = (int)spared;
    famine->spared_at_first = spared;
    famine->has_struck = false;
    famine->is_on = true;
}

bool famine_has_struck(void)
{
    return famine->has_struck;
}

bool famine_end(void)
{
    famine->is_on = false;
    return famine->has_struck;
}

larder_status judged(larder *handle, larder_status status)
{
    if (status == LARDER_OK)
        return status;
    const char *sentence = larder_errmsg(handle);
    bool names_it = strstr(sentence, "memory") != NULL || strstr(sentence, "thread") != NULL;
    bool is_shortage =
        status == LARDER_NO_MEMORY || status == LARDER_UNCERTAIN ||
        ((status == LARDER_BUSY || status == LARDER_IO || status == LARDER_LOAD_FAILED) &&
         names_it);
    check(famine_has_struck() && is_shortage && sentence[0] != '\0', "after %u: %s: %s",
          famine->spared_at_first, larder_strerror(status), sentence);
    return status;
}

static bool strikes(void)
{
    if (famine == NULL || !famine->is_on ||
        (getpid() == test_pid) != (famine->victim == THIS_PROCESS))
        return false;
    int left = famine->spared--;
    if (left > 0 || (left < 0 && !famine->lasting))
        return false;
    famine->has_struck = true;
    errno = ENOMEM;
    return true;
}

int __wrap_asprintf(char **text, const char *format, ...) __attribute__((format(printf, 2, 3)));
int __wrap_asprintf(char **text, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    int len = strikes() ? -1 : vasprintf(text, format, args);
    va_end(args);
    return len;
}

#define DIVERT(type, name, failure, parameters, arguments)      \
    type __real_##name parameters;                              \
    type __wrap_##name parameters;                              \
    type __wrap_##name parameters                               \
    {                                                           \
        return strikes() ? (failure) : __real_##name arguments; \
    }

/* clang-format off */
DIVERT(void *, malloc, NULL, (size_t size), (size))
DIVERT(void *, calloc, NULL, (size_t count, size_t size), (count, size))
DIVERT(void *, realloc, NULL, (void *old, size_t size), (old, size))
DIVERT(void *, reallocarray, NULL, (void *old, size_t count, size_t size), (old, count, size))
DIVERT(char *, strdup, NULL, (const char *text), (text))
DIVERT(DIR *, fdopendir, NULL, (int fd), (fd))
DIVERT(void *, mmap64, MAP_FAILED,
       (void *at, size_t len, int protection, int flags, int fd, off_t offset),
       (at, len, protection, flags, fd, offset))
DIVERT(int, pthread_create, EAGAIN,
       (pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *arg),
       (thread, attributes, run, arg))

/* These allocate inside shared libraries, where the linker does not reach. */
DIVERT(bool, msgpack_zone_init, false, (msgpack_zone *zone, size_t size), (zone, size))
DIVERT(msgpack_zone *, msgpack_zone_new, NULL, (size_t size), (size))
DIVERT(ZSTD_CCtx *, ZSTD_createCCtx, NULL, (void), ())
DIVERT(ZSTD_DCtx *, ZSTD_createDCtx, NULL, (void), ())
DIVERT(size_t, ZSTD_compressCCtx, (size_t)-ZSTD_error_memory_allocation,
       (ZSTD_CCtx *context, void *to, size_t room, const void *from, size_t len, int level),
       (context, to, room, from, len, level))
/* clang-format on */
