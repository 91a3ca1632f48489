/* Groups of child processes, and what the kernel knows about a process. */
#ifndef TESTS_API_PROCESSES_H
#define TESTS_API_PROCESSES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/*
 * For one use, by the process that made it and every child forked afterwards. Each goes on once all
 * have arrived or died, so a failure cannot hang the others.
 */
struct barrier {
    int fds[2];
};

struct barrier barrier_make(void);
void barrier_pass(struct barrier *barrier);

/* Children that begin `work` together, each with its own index. One group at a time. */
void workers_start(unsigned count, void (*work)(unsigned index));
void workers_join(void);
void workers_run(unsigned count, void (*work)(unsigned index));

/* Waits for a child to die, or to stop, by that signal. */
void await_signal(pid_t pid, int number);

/* Whether the child has exited. It is left to be reaped. */
bool has_exited(pid_t pid);

unsigned descriptor_count(pid_t pid);

/* The sizes of all the cache's shared memory files that the process has open. */
uint64_t shared_bytes(pid_t pid);

/* Bytes that this process has allocated and not freed. */
size_t heap_in_use(void);

/* From here on, any system call but exit_group kills the process with SIGSYS. */
void forbid_system_calls(void);

#endif
