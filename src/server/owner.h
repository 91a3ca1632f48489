/* The process that a primary lasts no longer than: larder_config.owner_pid. */
#ifndef SERVER_OWNER_H
#define SERVER_OWNER_H

#include <sys/types.h>

#include "base/error.h"
#include "base/logger.h"
#include "server/ending.h"

struct owner {
    pid_t pid;        /* 0 for none */
    int fd;           /* readable once it has ended; -1 where the kernel offers no pidfd */
    uint64_t started; /* tells it from a later process with its pid; 0 if /proc hides it */
    uint64_t claim;   /* of a dict, whose owner is whoever holds that: see base/claim.h. Or 0. */
};

#define OWNER_NONE ((struct owner){.fd = -1})

/* LARDER_INVALID if it has already ended. Call owner_close() whatever the status. */
larder_status owner_open(struct owner *owner, pid_t pid, struct error *error);

/* Stops the primary, and returns false, if the owner has ended. */
bool owner_check(const struct owner *owner, const struct logger *logger, enum ending *ending);

/* As owner_check(), for the owner of the dict in that directory. */
bool owner_check_claim(const struct owner *owner, int dir_fd, const struct logger *logger,
                       enum ending *ending);

/* The same for every primary of one owner, and different for any other's. */
uint64_t owner_identity(const struct owner *owner);

void owner_close(struct owner *owner);

#endif
