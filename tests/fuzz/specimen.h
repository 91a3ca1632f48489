/* The files of a small cache that has a little of everything, as the library itself writes them. */
#ifndef FUZZ_SPECIMEN_H
#define FUZZ_SPECIMEN_H

#include "fuzz/stage.h"

struct specimen {
    /* As a crash would leave them, with changes since the snapshot and entries in the ring. */
    struct buffer region;
    struct buffer live_snapshot;
    struct buffer journal;
    /* After a clean stop. The segment, number 1, has only been appended to. */
    struct buffer final_snapshot;
    struct buffer segment;
    uint64_t seed;
};

/* The first call makes it, on the stage. */
const struct specimen *specimen_get(void);

#endif
