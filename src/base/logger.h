/* The primary's log: one line an event, to the user's function. */
#ifndef BASE_LOGGER_H
#define BASE_LOGGER_H

#include <larder/primary.h>

#include "base/util.h"

struct logger {
    larder_log_fn *write; /* or NULL */
    void *arg;
    larder_log_level level; /* the least important that is written; 0 for all */
};

const char *logger_level_name(larder_log_level level);

/* Control characters in the line are replaced. */
void logger_say(const struct logger *logger, larder_log_level level, const char *format, ...)
    PRINTF_LIKE(3);

/*
 * A larder_log_fn whose `arg` points to a descriptor opened for reading and appending. It bounds
 * the file's size, and writes nothing while the file holds someone else's text.
 */
void logger_to_file(larder_log_level level, const char *line, void *arg);

/* Whether `text` begins as a line of that file does, but for at most `damaged` characters. */
bool logger_wrote(const char *text, size_t damaged);

#define LOG_FILE_LIMIT (32 * KIB)

#endif
