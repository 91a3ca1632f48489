/* The disk tier's files, where someone else's may have taken one of their names since the start. */
#ifndef COLD_LEFTOVERS_H
#define COLD_LEFTOVERS_H

#include "base/files.h"

struct cold;

/* Whether it has one of the tier's names, and begins as that file does or would with some damage.
 */
bool cold_owns_file(const struct folder *folder, const char *name);

/* Before a discard: removes the segments that only the open tier knows for its own. */
void cold_remove_damaged(const struct cold *cold);

/* As cold_remove_files(), but only those that cold_owns_file(). */
larder_status cold_remove_own_files(const struct folder *folder, struct error *error);

#endif
