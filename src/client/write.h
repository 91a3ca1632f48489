/* Checking a change, and making its request. */
#ifndef CLIENT_WRITE_H
#define CLIENT_WRITE_H

#include "client/link.h"

/* Checks a write against the limits and makes its request, which may borrow link->joined. */
larder_status write_prepare(larder *cache, const larder_write *write, struct request *request);

/* Checks a list of tags and joins it in link->joined. */
larder_status write_join_tags(struct link *link, const char *const *tags, size_t count,
                              struct bytes *joined);

/* The same, into a request. */
larder_status write_prepare_tags(struct link *link, const char *const *tags, size_t count,
                                 struct request *request);

#endif
