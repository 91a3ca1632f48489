/* The disk tier's files, where someone else's may have taken one of their names since the start. */
#ifndef DISK_STALE_FILES_H
#define DISK_STALE_FILES_H

#include "base/files.h"

struct tier;

/* Whether it has one of the tier's names, and begins as that file does or would with some damage.
 */
bool tier_owns_file(const struct folder *folder, const char *name);

/* Before a discard: removes the segments that only the open tier knows for its own. */
void tier_remove_damaged(const struct tier *tier);

/* As tier_remove_files(), but only those that tier_owns_file(). */
larder_status tier_remove_own_files(const struct folder *folder, struct error *error);

#endif
