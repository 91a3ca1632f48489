/* Checking the disk tier's files without changing them, whether or not a primary is running. */
#ifndef DISK_VERIFY_H
#define DISK_VERIFY_H

#include "base/logger.h"
#include "disk/blocks.h"
#include "disk/disk_index.h"

/*
 * LARDER_CORRUPT unless it has its full size, and sound blocks for at least `least_len` bytes.
 * Beyond those, a kill may have torn the last. journal->size becomes the end of the sound blocks.
 */
larder_status journal_verify(struct block_reader *journal, const struct preamble *preamble,
                             uint64_t least_len, struct error *error);

struct verification {
    const struct folder *folder;
    const struct logger *logger;
    /* Whether the control page says, at this moment, that there is no snapshot to restore. */
    bool (*is_withdrawn)(const struct folder *folder);
    bool is_live;         /* files may be growing or going away */
    uint64_t journal_len; /* as the control page has it, if no primary is running */
    size_t files;
    size_t problems;
    uint64_t last_reported; /* segment */
    bool has_final_snapshot;
    struct listed {
        uint64_t number;
        uint64_t size;
    } listed[SEGMENT_TABLE]; /* the segments, as the snapshot and journal know them */
};

void verify_report(struct verification *verification, const char *problem);

/* Reports each problem to the logger, and counts. */
larder_status verify_files(struct verification *verification, struct error *error);

#endif
