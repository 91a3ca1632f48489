/* Warnings that a worker could cause without end, logged at most once a second. */
#ifndef SERVER_COMPLAINTS_H
#define SERVER_COMPLAINTS_H

#include "base/logger.h"

struct complaints {
    const struct logger *logger;
    int64_t next_us;
};

void complain(struct complaints *complaints, const char *text);

#endif
