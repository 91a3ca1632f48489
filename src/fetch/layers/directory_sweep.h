/*
 * Keeping the directory layer within its limit, and free of what has expired.
 *
 * Guarantee: once the writes under way have returned, the entries fit the limit.
 *
 * Why: the file ".usage" has the bytes ever written, and how many of those were gone by the last
 * sweep. Their difference is never less than what is there, whichever of several sweeps ends last,
 * and a writer that finds it over the limit sweeps. So does one that cannot use the file.
 *
 * Limit: a writer that dies between its write and its count leaves that entry uncounted until the
 * next sweep.
 */
#ifndef FETCH_LAYERS_DIRECTORY_SWEEP_H
#define FETCH_LAYERS_DIRECTORY_SWEEP_H

#include <larder/layer.h>

/* What an entry takes of the limit: whole blocks for its value, and one for its link. */
uint64_t entry_size(uint64_t value_len);

struct written {
    const char *file;
    const larder_metadata *metadata;
    int64_t now_ms;
};

/* Counts an entry that has been written, and sweeps if that is due. A `limit` of 0 is none. */
void sweep_after_write(const char *root, uint64_t limit, const struct written *written);

#endif
