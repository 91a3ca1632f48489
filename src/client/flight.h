/* The requests about flights, for those who wait for their replies and those who do not. */
#ifndef CLIENT_FLIGHT_H
#define CLIENT_FLIGHT_H

#include "client/link.h"

larder_status flight_prepare_begin(larder *cache, const void *key, size_t key_len,
                                   const larder_flight_options *options, struct request *request);
larder_status flight_prepare_step(larder *cache, enum op op, const larder_flight *flight,
                                  struct request *request);
larder_status flight_prepare_ending(larder *cache, const larder_flight *flight,
                                    const larder_ending *ending, struct request *request);

static inline larder_flight flight_of_reply(const void *key, size_t key_len, int64_t value)
{
    return (larder_flight){key, key_len, (uint64_t)value >> 1, (int)(value & 1)};
}

/* Turns the reply to a wait into its status. With LARDER_OK, takes the value out of `detail`. */
larder_status flight_take_outcome(larder_status status, struct buffer *detail, void **value,
                                  size_t *value_len, larder_type *type);

/* A waiter that may not hold up its connection asks now and then whether the flight has ended. */
struct peeking {
    int64_t began_us;
    int64_t deadline_us;
};

struct peeking peeking_begin(int64_t timeout_ms);

/* Makes a wait into a peek. The one at the deadline leaves the flight. */
void peeking_prepare(const struct peeking *peeking, struct request *request);

/* When to ask next. */
int64_t peeking_next_us(const struct peeking *peeking);

#endif
