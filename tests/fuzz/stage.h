/* A cache directory of the target's own, and a real primary on a thread to start in it. */
#ifndef FUZZ_STAGE_H
#define FUZZ_STAGE_H

#include <larder/primary.h>

#include "base/files.h"
#include "fuzz/fuzz.h"

/* The id of the snapshot and of the region that a target writes. */
#define STAGE_ID 0x5eed

/* It holds the regions too. */
extern struct folder stage_folder;

/* Empties the directory, and puts the clocks and the random numbers back to where they began. */
void stage_reset(void);

int stage_create(const char *name);
void stage_write(const char *name, struct bytes contents);
struct buffer stage_read(const char *name);

/* Writes a control page that names these. */
void stage_write_control(uint64_t region_id, uint64_t snapshot_id);

/* The bits of a target's first byte, which choose the primary's settings. */
enum {
    SETTING_FEW_ENTRIES = 1,
    SETTING_MORE_MEMORY = 2,
    SETTING_LEAST_DISK = 4,
    SETTING_NO_DISK = 8,
    SETTING_LATER = 16 /* by more than an idempotency key lasts */
};

/* Attaches to the primary, first starting one if there is none. */
larder *stage_open(unsigned settings);

/* Reads, changes and audits whatever the cache holds, and writes to it. */
void stage_exercise(larder *cache);

/* Checks the files, starts from them, exercises the cache and stops. */
void stage_perform(unsigned settings);

#define require_ok(cache, call) \
    ((call) == LARDER_OK ? (void)0 : fuzz_fail(__FILE__, __LINE__, larder_errmsg(cache)))

#endif
