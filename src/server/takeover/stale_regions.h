/* The regions that other primaries have left on tmpfs. */
#ifndef SERVER_TAKEOVER_STALE_REGIONS_H
#define SERVER_TAKEOVER_STALE_REGIONS_H

#include "server/takeover/cache_dir.h"
#include "server/takeover/region_file.h"

/* Opens the region that the control page names. LARDER_MISS if it is gone. *fd is -1 on failure. */
larder_status stale_regions_open(const struct cache_dir *cache_dir, int *fd,
                                 struct region_name *name, struct error *error);

/* Opens the write buffer of a region on that tmpfs. -1 and errno on failure. */
int stale_regions_open_buffer(const char *tmpfs, const struct region_name *name);

/* With its write buffer. */
void stale_regions_remove(const char *tmpfs, const struct region_name *name);

/*
 * Removes this user's regions that no primary will recover: this directory's, but for the one that
 * its control page names, and those of directories that are gone.
 */
void stale_regions_collect(const struct cache_dir *cache_dir, const char *tmpfs);

#endif
