#include "server/takeover/region_file.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>

#include "base/clock.h"
#include "base/hash.h"

/* A primary that was killed holds its region's lock until the kernel has torn it down. */
#define LOCK_TRIES 400
#define LOCK_RETRY_US 5000

struct region_name region_name(const char *directory, uint64_t id)
{
    struct region_name name;
    snprintf(name.text, sizeof name.text, REGION_PREFIX "%08" PRIx32 "-%016" PRIx64,
             (uint32_t)hash_bytes(bytes_of(directory), 0), id);
    return name;
}

uint64_t region_id_in(const char *name)
{
    const char *start = strstr(name, REGION_PREFIX);
    if (start == NULL || strlen(start) < sizeof(struct region_name) - 1)
        return 0;
    return strtoull(start + sizeof REGION_PREFIX + 8, NULL, 16);
}

bool region_file_lock(int fd)
{
    for (int tries = 0; tries < LOCK_TRIES; tries++) {
        if (flock(fd, LOCK_EX | LOCK_NB) == 0)
            return true;
        clock_nap_us(LOCK_RETRY_US);
    }
    return false;
}
