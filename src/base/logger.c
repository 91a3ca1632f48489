#include "base/logger.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define LINE_SIZE 1024

void logger_say(const struct logger *logger, larder_log_level level, const char *format, ...)
{
    if (logger->write == NULL)
        return;
    char line[LINE_SIZE];
    va_list args;
    va_start(args, format);
    vsnprintf(line, sizeof line, format, args);
    va_end(args);
    for (char *c = line; *c != '\0'; c++) {
        if ((unsigned char)*c < ' ' || *c == 0x7f)
            *c = '?';
    }
    logger->write(logger->arg, level, line);
}

void logger_to_file(void *arg, larder_log_level level, const char *line)
{
    static const char *const levels[] = {
        [LARDER_LOG_ERROR] = "error",
        [LARDER_LOG_WARNING] = "warning",
        [LARDER_LOG_INFO] = "info",
    };
    int fd = *(const int *)arg;
    if (lseek(fd, 0, SEEK_END) > (off_t)(LOG_FILE_LIMIT - 2 * LINE_SIZE) && ftruncate(fd, 0) != 0)
        return;
    /* Seconds, since formatting a date takes a lock that a fork may have left held. */
    dprintf(fd, "%lld %s: %s\n", (long long)time(NULL), levels[level], line);
}
