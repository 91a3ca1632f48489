/* What this suite adds to the disk suite's primary: handles that buffer, and traps at probes. */
#ifndef TESTS_BUFFER_COMMON_H
#define TESTS_BUFFER_COMMON_H

#include <signal.h>

#include "api/processes.h"
#include "disk/common.h"

void buffer_suite_enter(void);

/* `cache` never buffers. Memory has room for every entry, and passes are held back. */
#define BUFFER_SUITE(name) \
    TestSuite(name, .init = buffer_suite_enter, .fini = sandbox_leave, .timeout = 120)

#define SMALLEST_BUFFER (256 * KIB)

/* ---- Handles -------------------------------------------------------------------------------- */

/* Its time budget outlasts any wait but a hang, and any number of restarts. */
larder *attach_as(larder_writes writes);

/* serve(), and returns a handle that buffers. */
larder *serve_buffered(void);

/* A short budget from the start could run out in larder_open(). */
void set_timeout(larder *handle, int64_t ms);

/* How many requests it has sent to a primary. */
int64_t requests_of(const larder *handle);

#define assert_requests(handle, expected, statement)            \
    do {                                                        \
        int64_t before_ = requests_of(handle);                  \
        statement;                                              \
        assert_number(requests_of(handle) - before_, expected); \
    } while (0)

#define assert_buffered(handle, statement) assert_requests(handle, 0, statement)
#define assert_by_socket(handle, statement) assert_requests(handle, 1, statement)

/* Returns the counter's new value. */
int64_t incr(larder *handle, const char *key, int64_t delta);

/* Makes a change that takes the socket, and does not wait for it. */
void submit(larder *handle, larder_write write);

/* ---- The buffer ----------------------------------------------------------------------------- */

uint64_t slot_of(const char *key);

struct key {
    char text[32];
};

/* Different keys that have the same slot. */
void keys_in_one_slot(struct key *keys, size_t count);

/* Whether readers have to look at the key's slot, and whether they then find records there. */
bool is_in_summary(const char *key);
bool is_in_buffer(const char *key);

/* Asks for a pass, as a worker does whose ring is filling. */
void request_pass(larder *handle);

/* Returns once every write has been applied. */
void drain(void);

/* The path of the only buffer in `config.tmpfs`, valid until the next call. */
const char *buffer_path(void);

/* This process's writable mappings of the cache's files that have `name` in theirs. */
struct mappings {
    size_t count;
    struct mapping {
        uint8_t *start;
        size_t size;
    } all[8];
};

struct mappings writable_mappings(const char *name);

/* ---- Probes --------------------------------------------------------------------------------- */

/* Shared with every process that the test starts. */
extern struct switches {
    atomic_bool passes_wait;    /* none is made unless it is asked for */
    const char *_Atomic broken; /* the literal name of a "broken." probe that fires */
} * switches;

/* The process sends itself the signal when it comes to the probe for the nth time, from 1. */
void trap(pid_t pid, const char *step, unsigned nth, int number);

/* Whether the latest trap has sprung. */
bool has_sprung(void);

/* Starts `primary` with a trap that is set from its beginning, and waits for that. */
void serve_until(const char *step, int number);

/* ---- A worker that makes one call ----------------------------------------------------------- */

struct worker {
    pid_t pid;
    larder_status status;
    int64_t value;
};

typedef larder_status call_fn(larder *own, int64_t *value);

/* Starts the call in a child. With a `step`, returns once it has got the signal there. */
struct worker *worker_start(larder_writes writes, call_fn *call, const char *step, int number);

/* Lets it finish, and returns the call's status. */
larder_status worker_finish(struct worker *worker);

#endif
