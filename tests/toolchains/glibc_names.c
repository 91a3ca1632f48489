/*
 * Lets Debian's static builds of Larder's dependencies link with musl or an older glibc. They call
 * these functions by names that only glibc 2.36 is sure to have. Larder's own code calls none of
 * them, so nothing here can hide a function that it lacks.
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Declares and begins a function that the linker knows as `symbol`. */
/* NOLINTBEGIN(bugprone-macro-parentheses): a declaration cannot have them */
#define KNOWN_AS(symbol, declaration)                  \
    __attribute__((weak)) declaration __asm__(symbol); \
    declaration
/* NOLINTEND(bugprone-macro-parentheses) */

#ifdef __GLIBC__
#if !__GLIBC_PREREQ(2, 33)

/* There, the headers turn a call of these into one of another name. */
KNOWN_AS("fstat", int stat_open_file(int fd, struct stat *status))
{
    return (int)syscall(SYS_fstat, fd, status);
}

KNOWN_AS("fstatat", int stat_at(int dir, const char *path, struct stat *status, int flags))
{
    return (int)syscall(SYS_newfstatat, dir, path, status, flags);
}

#endif
#else

#define UNUSED __attribute__((unused))

/* The _chk functions take the size of the destination too, and some a level of checking. */
#define FORWARD_ARGUMENTS(call) \
    va_list args;               \
    va_start(args, format);     \
    int len = call;             \
    va_end(args);               \
    return len

KNOWN_AS("__fprintf_chk", int print(FILE *file, UNUSED int level, const char *format, ...))
{
    FORWARD_ARGUMENTS(vfprintf(file, format, args));
}

KNOWN_AS("__vfprintf_chk",
         int print_list(FILE *file, UNUSED int level, const char *format, va_list args))
{
    return vfprintf(file, format, args);
}

KNOWN_AS("__sprintf_chk",
         int print_to(char *to, UNUSED int level, size_t size, const char *format, ...))
{
    FORWARD_ARGUMENTS(vsnprintf(to, size < INT_MAX ? size : INT_MAX, format, args));
}

KNOWN_AS("__snprintf_chk", int print_at_most(char *to, size_t most, UNUSED int level,
                                             UNUSED size_t size, const char *format, ...))
{
    FORWARD_ARGUMENTS(vsnprintf(to, most, format, args));
}

KNOWN_AS("__vsnprintf_chk",
         int print_list_at_most(char *to, size_t most, UNUSED int level, UNUSED size_t size,
                                const char *format, va_list args))
{
    return vsnprintf(to, most, format, args);
}

KNOWN_AS("__memcpy_chk", void *copy(void *to, const void *from, size_t len, UNUSED size_t size))
{
    return memcpy(to, from, len);
}

KNOWN_AS("__strcpy_chk", char *copy_text(char *to, const char *from, UNUSED size_t size))
{
    return strcpy(to, from);
}

KNOWN_AS("__strncpy_chk",
         char *copy_at_most(char *to, const char *from, size_t most, UNUSED size_t size))
{
    return strncpy(to, from, most);
}

KNOWN_AS("__explicit_bzero_chk", void wipe(void *data, size_t len, UNUSED size_t size))
{
    memset(data, 0, len);
}

KNOWN_AS("__read_chk", ssize_t read_into(int fd, void *to, size_t len, UNUSED size_t size))
{
    return read(fd, to, len);
}

KNOWN_AS("__register_atfork", int at_fork(void (*prepare)(void), void (*parent)(void),
                                          void (*child)(void), UNUSED void *module))
{
    return pthread_atfork(prepare, parent, child);
}

#endif
