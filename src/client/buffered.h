/* Changing one key through the write buffer. docs/write-buffer.md has the argument. */
#ifndef CLIENT_BUFFERED_H
#define CLIENT_BUFFERED_H

#include "client/link.h"
#include "store/effect.h"

/*
 * Makes a change that has passed its checks, and gives its outcome and whatever else of *effect
 * does not borrow. False if it has to take the socket instead; nothing has then been changed.
 */
bool buffered_change(struct link *link, const struct request *request, struct effect *effect);

/* As exchange_call(), by the write buffer if it can be. */
larder_status buffered_call(struct link *link, struct request *request, struct answer *answer);

/* As exchange_queue(), likewise. */
larder_status buffered_queue(struct link *link, struct request *request, enum audience audience,
                             void *target);

#endif
