/* What this suite adds to the disk suite's primary, log and series. */
#ifndef TESTS_FAULTS_COMMON_H
#define TESTS_FAULTS_COMMON_H

#include "api/processes.h"
#include "disk/common.h"

#define FAULT_SUITE(name) DISK_SUITE(name)

#define assert_logged(level, part)                                   \
    check(lines_with(logged, level, part) > 0, "the log begins: %s", \
          (const char *)logged->all[0].text)

/* ---- A cache with something to lose and something to revive --------------------------------- */

extern const struct series in_files;
extern const struct series in_memory;

/* Stores both, and in each tier some entries that are then deleted, invalidated or replaced. */
void stock(void);

/* Neither of these moves an entry. */
void assert_stock_is_whole(void);
void assert_nothing_is_revived(void);

/* ---- Regions -------------------------------------------------------------------------------- */

/* In `config.tmpfs`. */
size_t region_count(void);

/* Of the only one there, valid until the next call. */
const char *region_path(void);

void region_overwrite(size_t offset, const void *bytes, size_t len);

/* ---- Processes ------------------------------------------------------------------------------ */

/* Whether its main thread is blocked at this moment, which one that spins never is. */
bool is_asleep(pid_t pid);

/* Reaps the children that have exited, adopted ones included. */
void reap_exited(void);

#endif
