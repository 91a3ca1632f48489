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
    larder_status status = larder_invalidate(cache, call->operands.items, call->operands.count,
                                             call->count || call->json ? &killed : NULL);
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

static enum outcome confirm_flush(larder *cache)
{
    larder_stats stats;
    larder_status status = larder_get_stats(cache, &stats);
    if (status != LARDER_OK)
        return report_status(cache, status);

    char line[64];
    char answer[sizeof line] = "";
    fprintf(stderr, "Empty every namespace (entries: %s in memory, %s on disk)? [y/N] ",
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
        enum outcome outcome = confirm_flush(cache);
        if (outcome != OUTCOME_DONE)
            return outcome;
    }
    if (call->all)
        return report_status(cache, larder_flush_all(cache));
    if (call->prefix != NULL)
        return report_status(cache, larder_flush_prefix(cache, call->prefix, strlen(call->prefix)));
    return report_status(cache, larder_flush(cache));
}
