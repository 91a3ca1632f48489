/* The requests about flights. */
#ifndef SERVER_REQUESTS_FLIGHT_REQUESTS_H
#define SERVER_REQUESTS_FLIGHT_REQUESTS_H

#include "server/requests/call.h"

larder_status serve_flight_begin(struct call *call);
larder_status serve_flight_wait(struct call *call);
larder_status serve_flight_seal(struct call *call);
larder_status serve_flight_end(struct call *call);
larder_status serve_flight_bar(struct call *call);
larder_status serve_flight_ask(struct call *call);

#endif
