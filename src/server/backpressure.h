/* When a change has to wait for the disk tier, so that nothing live is lost to make room for it. */
#ifndef SERVER_BACKPRESSURE_H
#define SERVER_BACKPRESSURE_H

#include "server/call.h"

/* True if the request is to be parked. The disk tier is on. */
bool must_wait_for_disk(const struct call *call);

#endif
