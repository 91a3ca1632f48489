/* Misfortunes that befall a reply once its change has been applied. */
#ifndef TESTS_API_FAULTS_H
#define TESTS_API_FAULTS_H

#include <stdatomic.h>
#include <stddef.h>

#include <larder/larder.h>

struct fault {
    atomic_uint skip;   /* spare this many replies first */
    atomic_uint next;   /* then strike this many */
    atomic_uint one_in; /* and others at random */
    atomic_uint struck; /* result */
};

/* Shared with every primary that the test starts. */
extern struct faults {
    struct fault drop;    /* the reply is never sent */
    struct fault hang_up; /* the connection is closed after the reply is queued */
    struct fault sever;   /* both */
    struct fault stall;   /* the primary stops, as by SIGSTOP, before it replies */
    struct fault crash;   /* the primary is killed before it replies */
    atomic_uint requests; /* result: answered or not, retries included */
    atomic_bool wants_heap;
    atomic_size_t heap;
} * faults;

void faults_install(void);

/* heap_in_use(), in the primary. */
size_t primary_heap(larder *handle);

#endif
