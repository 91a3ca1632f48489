/*
 * Telling the logger of options that cannot take effect. They are not refused, since programs
 * that give them work all the same. Each warning about calls is given once.
 */
#ifndef FETCH_ENGINE_WARNINGS_H
#define FETCH_ENGINE_WARNINGS_H

#include "fetch/engine/report.h"
#include "fetch/engine/task.h"

enum call_kind {
    CALL_FETCH,
    CALL_MANY,
    CALL_BEGIN,
    CALL_SET
};

/* For a new logger, which is also to get the warnings about calls afresh. */
void warn_of_config(struct reporter *reporter);

void warn_of_options(struct reporter *reporter, const larder_fetch_options *options,
                     enum call_kind kind);

/* After a fetch, on its caller's thread. */
void warn_of_task(struct reporter *reporter, const struct task *task);

void warn_of_overdue_work(struct reporter *reporter);

#endif
