/* The requests that are about the primary itself. */
#ifndef SERVER_REQUESTS_ADMIN_H
#define SERVER_REQUESTS_ADMIN_H

#include "server/requests/call.h"

larder_status serve_stats(struct call *call);
larder_status serve_stop(struct call *call);
larder_status serve_snapshot(struct call *call);
larder_status serve_check(struct call *call);
larder_status serve_note(struct call *call);

#endif
