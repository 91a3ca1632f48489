/*
 * What a start of PHP does to APCu's namespace, in a cache that may have outlasted the last run.
 *
 * Unless larder.persist is set, no worker of a server reads an entry that is older than the server.
 * A master cannot see to that as it starts: it knows no pool's settings yet, and may only be
 * testing its configuration. So the first worker to attach does, while the others wait, and leaves
 * a mark that spares the later ones. If the mark is evicted, a second pass finds nothing that old.
 */
#ifndef PHP_LARDER_RESTART_H
#define PHP_LARDER_RESTART_H

#include "attachment.h"
#include "launch.h"

void restart_startup(void);

/* A master empties the cache that its workers used, so that scripts see that at once. */
void restart_shutdown(void);

/* Records that PHP started this primary, so that a server may replace it with one of its own size.
 */
void restart_note_primary(larder *marks, const struct launch *launch);

/* Sets the space's `set_flags` too. The space must not be used after a failure. */
larder_status restart_begin_run(struct space *space, const struct launch *launch);

#endif
