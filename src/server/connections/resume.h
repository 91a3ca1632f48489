/* Serving parked connections again, when their wait may be over. */
#ifndef SERVER_CONNECTIONS_RESUME_H
#define SERVER_CONNECTIONS_RESUME_H

#include "server/connections/serving.h"

/* Returns whether there is more to do at once. */
bool resume_parked(struct serving *serving, int64_t now_us);

/* When resume_parked() has to be called though nothing has happened; or INT64_MAX. */
int64_t resume_next_us(struct serving *serving);

#endif
