#include "commands/bulk.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "io/emit.h"
#include "io/human.h"
#include "io/output.h"

enum outcome bulk_invalidate(const struct invocation *call, larder *cache)
{
    uint64_t killed = 0;
    uint64_t *count = call->count || call->json ? &killed : NULL;
    const struct words *tags = &call->operands;
    larder_status status =
        call->cluster ? larder_redis_invalidate(call->redis, cache, tags->items, tags->count, count)
                      : larder_invalidate(cache, tags->items, tags->count, count);
    if (status == LARDER_OK && call->json) {
        emit_open(NULL, '{');
        emit_uint("removed", killed);
        emit_close('}');
    } else if (status == LARDER_OK && call->count) {
        output_format("%" PRIu64 "\n", killed);
    }
    return report_status(cache, status);
}

const char *bulk_flush_conflict(const struct invocation *call)
{
    return call->all && call->prefix != NULL ? "--all and --prefix cannot be combined" : NULL;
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

enum outcome bulk_flush(const struct invocation *call, larder *cache)
{
    /* A question needs both someone to see it and someone to answer. */
    if (call->all && !call->yes && isatty(STDIN_FILENO) && isatty(STDERR_FILENO)) {
        enum outcome outcome = confirm_flush(call, cache);
        if (outcome != OUTCOME_DONE)
            return outcome;
    }
    const char *prefix = call->prefix != NULL ? call->prefix : "";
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
