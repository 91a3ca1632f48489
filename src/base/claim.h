/*
 * A claim on a directory: a shared lock on one of its "bytes", whose number tells one claim from
 * another. It belongs to the open file, so forks share it, and it ends with the last of them.
 */
#ifndef BASE_CLAIM_H
#define BASE_CLAIM_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>

/* A claim's number is from 1 to this. */
#define LAST_CLAIM (INT32_MAX - 1)
#define ANY_CLAIM 0

static inline bool claim_take(int dir_fd, uint64_t claim)
{
    struct flock lock = {.l_type = F_RDLCK, .l_start = (off_t)claim, .l_len = 1};
    return fcntl(dir_fd, F_OFD_SETLK, &lock) == 0;
}

/* Whether any open file but this one has that claim. */
static inline bool claim_is_held(int dir_fd, uint64_t claim)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = (off_t)claim, .l_len = claim != ANY_CLAIM};
    return fcntl(dir_fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

#endif
