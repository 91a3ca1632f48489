#include "commands/flush.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "hints.h"
#include "io/human.h"

const char *flush_conflict(const struct invocation *call)
{
    return call->all && call->prefix != NULL ? "--all and --prefix cannot be combined" : NULL;
}

const char *flush_warning(const struct invocation *call)
{
    return call->all && call->ns != NULL
               ? "--namespace has no effect: --all empties every namespace"
               : NULL;
}

static enum outcome confirm_flush(const struct invocation *call, larder *cache)
{
    larder_stats stats;
    larder_status status = larder_get_stats(cache, &stats);
    if (status != LARDER_OK)
        return report_status(cache, status);

    char line[64];
    char answer[sizeof line] = "";
    fprintf(stderr, "Empty every namespace%s: %s in memory, %s on disk)? [y/N] ",
            call->cluster ? " on every host (entries here" : " (entries",
            human_count(stats.entries).text, human_count(stats.disk_entries).text);
    fflush(stderr);
    if (fgets(line, sizeof line, stdin) == NULL)
        fputc('\n', stderr);
    else if (sscanf(line, "%63s", answer) == 1 &&
             (strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0))
        return OUTCOME_DONE;
    report("nothing was flushed");
    return OUTCOME_REFUSED;
}

enum outcome flush_run(const struct invocation *call, larder *cache)
{
    /* A question needs both someone to see it and someone to answer. */
    if (call->all && !call->yes && isatty(STDIN_FILENO) && isatty(STDERR_FILENO)) {
        enum outcome outcome = confirm_flush(call, cache);
        if (outcome != OUTCOME_DONE)
            return outcome;
    }
    const char *prefix = call->prefix != NULL ? call->prefix : "";
    hint_no_patterns(call->prefix, "flush");
    if (call->cluster)
        return report_status(cache, call->all ? larder_redis_flush_all(call->redis, cache)
                                              : larder_redis_flush_prefix(call->redis, cache,
                                                                          prefix, strlen(prefix)));
    if (call->all)
        return report_status(cache, larder_flush_all(cache));
    if (call->prefix != NULL)
        return report_status(cache, larder_flush_prefix(cache, call->prefix, strlen(call->prefix)));
    return report_status(cache, larder_flush(cache));
}
