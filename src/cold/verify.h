/* Checking the disk tier's files without changing them, whether or not a primary is running. */
#ifndef COLD_VERIFY_H
#define COLD_VERIFY_H

#include "base/logger.h"
#include "cold/blocks.h"

/* LARDER_CORRUPT unless it has its full size, and sound blocks up to where the zeros begin. */
larder_status journal_verify(struct block_reader *journal, const struct preamble *preamble,
                             struct error *error);

struct verification {
    const struct folder *folder;
    const struct logger *logger;
    bool is_live; /* files may be growing or going away */
    size_t files;
    size_t problems;
};

void verify_report(struct verification *verification, const char *problem);

/* Reports each problem to the logger, and counts. */
larder_status verify_files(struct verification *verification, struct error *error);

#endif
