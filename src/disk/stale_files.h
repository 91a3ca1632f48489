/* The disk tier's files as they are found in the directory, when no tier is open. */
#ifndef DISK_STALE_FILES_H
#define DISK_STALE_FILES_H

#include "base/files.h"

/* LARDER_INCOMPATIBLE if any of them is of a newer format. */
larder_status tier_check_formats(const struct folder *folder, struct error *error);

/* Whether it has one of the tier's names and begins as that file does, allowing for damage. */
bool tier_owns_file(const struct folder *folder, const char *name);

/* Removes every file that has one of the tier's names, for good. */
larder_status tier_remove_files(const struct folder *folder, size_t *removed, struct error *error);

/* The same where someone else's may have taken such a name: only those that tier_owns_file(). */
larder_status tier_remove_own_files(const struct folder *folder, struct error *error);

#endif
