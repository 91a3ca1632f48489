/*
 * How much of the primary's memory the connections' buffers may take.
 *
 * A frame longer than one read needs a *reservation* from one budget, and waits its turn when that
 * is spent. All other buffered bytes share a second budget. While that is spent every connection
 * reads and replies in small steps, so each further one that stalls holds only a few KiB.
 */
#ifndef SERVER_CONNECTIONS_BUFFERS_H
#define SERVER_CONNECTIONS_BUFFERS_H

#include "server/connections/connection.h"

#define INPUT_SIZE (128 * KIB)

/* All zero at first. */
struct buffers {
    uint64_t reserved;   /* for long frames that are half received */
    uint64_t unreserved; /* in connections' buffers, other than for those */
};

/* The most to read from its socket now. At most INPUT_SIZE. */
size_t buffers_read_size(const struct buffers *buffers, const struct connection *connection);

/* Whether so much of its replies is unsent that it gets no more served. */
bool buffers_output_is_full(const struct buffers *buffers, const struct connection *connection);

bool buffers_can_reserve(const struct buffers *buffers);

/* For the partial frame at the front of its input. False if it has to wait for its turn. */
bool buffers_reserve(struct buffers *buffers, struct connection *connection);
void buffers_end_reservation(struct buffers *buffers, struct connection *connection);

/* Gives back what it no longer needs, and counts the rest. */
void buffers_trim(struct buffers *buffers, struct connection *connection);
void buffers_free(struct buffers *buffers, struct connection *connection);

#endif
