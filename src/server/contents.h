/* What a primary keeps, and where: the directory, the shared memory and the two tiers. */
#ifndef SERVER_CONTENTS_H
#define SERVER_CONTENTS_H

#include "disk/tier.h"
#include "server/memory.h"
#include "server/takeover/cache_dir.h"
#include "store/store.h"

struct contents {
    struct cache_dir cache_dir;
    struct memory memory;
    struct store store;
    struct tier *tier; /* NULL if the disk tier is off */
    struct logger logger;
};

#endif
