#include "io/output.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* A stream keeps the fact of a failure, but not its cause. */
static int first_error;

static void note_write(bool succeeded)
{
    if (!succeeded && first_error == 0)
        first_error = errno;
}

bool output_is_terminal(void)
{
    return isatty(STDOUT_FILENO) == 1;
}

void output_bytes(const void *data, size_t len)
{
    note_write(fwrite(data, 1, len, stdout) == len);
}

void output_escaped(const void *data, size_t len, enum escape_style style)
{
    note_write(escape_write(stdout, data, len, style));
}

void output_format(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    note_write(vfprintf(stdout, format, args) >= 0);
    va_end(args);
}

bool output_flush(void)
{
    note_write(fflush(stdout) == 0);
    return first_error == 0;
}

bool output_has_failed(void)
{
    return first_error != 0;
}

enum outcome output_finish(enum outcome outcome)
{
    note_write(fclose(stdout) == 0);
    /* A reader that closes the pipe, as head(1) does, has had all it wanted. */
    if (first_error == 0 || first_error == EPIPE)
        return outcome;
    report("cannot write to standard output: %s", strerror(first_error));
    return OUTCOME_FAILED;
}
