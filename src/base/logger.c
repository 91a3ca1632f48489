#include "base/logger.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define LINE_SIZE 1024

void logger_say(const struct logger *logger, larder_log_level level, const char *format, ...)
{
    if (logger->write == NULL || (logger->level != 0 && level > logger->level))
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
    logger->write(level, line, logger->arg);
}

const char *logger_level_name(larder_log_level level)
{
    static const char *const names[] = {
        [LARDER_LOG_ERROR] = "error",
        [LARDER_LOG_WARNING] = "warning",
        [LARDER_LOG_INFO] = "info",
    };
    return names[level];
}

/* gmtime_r() takes a lock that a fork may have left held. */
static void write_time(char *text, size_t size)
{
    static const int month_days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    int64_t now = time(NULL);
    int seconds = (int)(now % 86400);
    int day = (int)(now / 86400);
    int year = 1970;
    int month = 0;
    for (;;) {
        bool is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        int days = month_days[month] + (month == 1 && is_leap);
        if (day < days)
            break;
        day -= days;
        month = (month + 1) % 12;
        year += month == 0;
    }
    snprintf(text, size, "%d-%02d-%02dT%02d:%02d:%02dZ", year, month + 1, day + 1, seconds / 3600,
             seconds / 60 % 60, seconds % 60);
}

bool logger_wrote(const char *text, size_t damaged)
{
    for (larder_log_level level = LARDER_LOG_ERROR; level <= LARDER_LOG_INFO; level++) {
        char form[48];
        size_t wrong = 0;
        size_t at = 0;
        snprintf(form, sizeof form, "0000-00-00T00:00:00Z %s: ", logger_level_name(level));
        /* A full disk may have cut the line short. */
        for (; form[at] != '\0' && text[at] != '\0'; at++)
            wrong += form[at] == '0' ? text[at] < '0' || text[at] > '9' : text[at] != form[at];
        if (at > 0 && wrong <= (form[at] == '\0' ? damaged : 0))
            return true;
    }
    return false;
}

void logger_to_file(larder_log_level level, const char *line, void *arg)
{
    char stamp[32];
    char first[48] = "";
    int fd = *(const int *)arg;
    if (pread(fd, first, sizeof first - 1, 0) > 0 && first[0] != '\0' && !logger_wrote(first, 1))
        return;
    if (lseek(fd, 0, SEEK_END) > (off_t)(LOG_FILE_LIMIT - 2 * LINE_SIZE) && ftruncate(fd, 0) != 0)
        return;
    write_time(stamp, sizeof stamp);
    dprintf(fd, "%s %s: %s\n", stamp, logger_level_name(level), line);
}
