/*
 * What a forked child must not inherit.
 *
 * A child that kept its parent's socket would hide the parent's death from the other end, and one
 * that kept the primary's lock would stop the next primary from starting. So such descriptors are
 * made private: fork() closes them in the child, which finds out from fork_epoch.
 */
#ifndef BASE_FORK_H
#define BASE_FORK_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Differs in a child from what it was in the parent. */
extern uint32_t fork_epoch __attribute__((visibility("hidden")));
/* getpid(), without the system call. */
extern pid_t fork_pid;

/* Call before anything else here. False without memory. */
bool fork_watch(void);

/*
 * Evaluates `call`, which opens a descriptor or returns -1, with no fork possible meanwhile. The
 * result is above the standard streams.
 */
#define PRIVATE_FD(call) (fork_hold(), fork_release_with(call))

void fork_hold(void);
int fork_release_with(int fd);

/* A private descriptor that is kept between calls: see base/descriptor.h. */
struct private_fd {
    int fd; /* or -1 */
    uint64_t serial;
};

#define NO_PRIVATE_FD ((struct private_fd){-1})

/* Takes the result of PRIVATE_FD(). */
struct private_fd private_fd_keep(int fd);

/* If the program has closed it, makes it -1 and returns false. */
bool private_fd_verify(struct private_fd *kept);

void private_fd_close(struct private_fd *kept);

/*
 * Mappings that a forked worker keeps but a forked primary must not, or it would hold on to its
 * predecessor's memory for as long as it runs.
 */
void fork_note_mapping(void *address, size_t size);
void fork_unmap(void *address, size_t size); /* noted or not */
void fork_unmap_noted(void);

/* Closes *fd, private or not, unless it is -1; then makes it -1. Keeps errno. */
void fd_close(int *fd);

#endif
