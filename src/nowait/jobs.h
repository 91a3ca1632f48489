/* The no-wait writes that have a larder_call: limiters and flights. */
#ifndef NOWAIT_JOBS_H
#define NOWAIT_JOBS_H

#include "client/link.h"

static inline bool is_job(const larder_write *write)
{
    return write->op >= LARDER_OP_LIMIT && write->op <= LARDER_OP_FLIGHT_END;
}

larder_status job_submit(larder *cache, const larder_write *write);

/* Makes a job's completion into the caller's. False if the job goes on, and there is none yet. */
bool job_complete(struct link *link, larder_completion *completion);

/* Asks again about the flights whose time has come. */
void jobs_wake(struct link *link);

#endif
