/* A worker that speaks the protocol by hand, so that it can get it wrong. */
#ifndef TESTS_FAULTS_ROGUE_H
#define TESTS_FAULTS_ROGUE_H

#include "faults/common.h"
#include "wire/message.h"
#include "wire/transport.h"

/* Its socket never blocks. */
struct rogue {
    int fd;
    int passed[PASSED_COUNT];
    int64_t last_id;
};

struct rogue rogue_connect(void);

/* Connects and says hello, each time in a new session. */
struct rogue rogue_greet(void);

void rogue_close(struct rogue *rogue);

/* How much the socket took at once: 0 if it is full, and -1 once the primary has hung up. */
ssize_t rogue_offer(const struct rogue *rogue, struct bytes bytes);

/* Waits for room. False once the primary has hung up. */
bool rogue_send(const struct rogue *rogue, struct bytes bytes);

/* The frame of the rogue's next request, valid until the next call. */
struct bytes rogue_frame(struct rogue *rogue, struct request request);

/* Waits for a reply, which is valid until the next call. False once the primary has hung up. */
bool rogue_receive(struct rogue *rogue, struct reply *reply);

/* Waits until the primary has read everything that was sent, or has hung up. */
void rogue_await_read(const struct rogue *rogue);

/* ---- The primary, seen by a worker that behaves --------------------------------------------- */

/* serve(), for a primary whose heap can be measured, and stock(). */
void serve_watched(void);

size_t primary_heap(void);

/* A new worker can attach, it and `cache` can write, and the stock is whole. */
void assert_others_are_unharmed(void);

#endif
