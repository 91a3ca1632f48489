/* Requests on their way, waiting or not, and their retries. */
#ifndef CLIENT_EXCHANGE_H
#define CLIENT_EXCHANGE_H

#include "client/connection.h"

/* Gives the request its id and puts it in line. */
larder_status exchange_queue(struct link *link, struct request *request, enum audience audience,
                             void *target);

bool exchange_has_room(const struct link *link);

/* Sends, receives, retries and gives up as far as it can without waiting. */
void exchange_pump(struct link *link, enum patience patience);

/* Each returns LARDER_OK, or the reason why every unanswered request was given up. */
larder_status exchange_wait_room(struct link *link);
larder_status exchange_wait_all(struct link *link);

/* One request and its reply. */
larder_status exchange_call(struct link *link, struct request *request, struct answer *answer);

/* Sends a request that has no reply, if the socket can take it at once. */
void exchange_notify(struct link *link, const struct request *request);

/* Makes the poll descriptor, if there is one, reflect the link's state. */
void exchange_rearm(struct link *link);

#endif
