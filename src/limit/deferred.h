/* A limiter's decision in two halves, for a caller that does not wait for the primary. */
#ifndef LIMIT_DEFERRED_H
#define LIMIT_DEFERRED_H

#include "client/link.h"

/* As larder_limit(). If that would wait, leaves an OP_LIMIT in *request, to be sent at once. */
larder_status limit_begin(larder *cache, struct bytes key, larder_call *call,
                          struct request *request);

/* The decision, given the reply to that request. */
larder_status limit_finish(larder *cache, struct bytes key, const larder_rate *rate,
                           const larder_limit_options *options, struct answer answer,
                           larder_decision *decision);

#endif
