/* Looking at a primary's process and files from outside. */
#ifndef TESTS_LAUNCH_COMMON_H
#define TESTS_LAUNCH_COMMON_H

#include "base/util.h"
#include "support/fixture.h"

#define NOBODY 65534

/* A small cache whose shared memory is in the sandbox. */
larder_config small_config(void);

pid_t daemon_start(const larder_config *config);

/* Of the primary that serves sandbox_cache. */
pid_t primary_pid(void);

/* The start of a file, with a space for each NUL. Valid until the next call. */
const char *contents_of(const char *path);

bool runs_the_program(pid_t pid);
bool has_ended(pid_t pid);

/* How many paths in the sandbox match. */
size_t count_files(const char *pattern);

/* A process that does nothing until it is killed. */
pid_t bystander_start(void);

/* Returns once the primary has done its periodic work at least once from start to end. */
void await_tick(void);
/* Call before starting a primary that await_tick() is for. */
void count_ticks(void);

#endif
