/* The requests of <larder/dict.h>. */
#ifndef SERVER_REQUESTS_DICT_REQUESTS_H
#define SERVER_REQUESTS_DICT_REQUESTS_H

#include "server/requests/call.h"

/* Whether the request's outcome may depend on writes that are still in the buffer. */
bool dict_follows_buffered_writes(const struct store *store, const struct request *request);

larder_status serve_dict(struct call *call);
larder_status serve_dict_whole(struct call *call);

#endif
