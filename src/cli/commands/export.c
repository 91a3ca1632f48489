#include "commands/export.h"

#include "commands/export_format.h"
#include "commands/scan.h"
#include "hints.h"
#include "io/human.h"
#include "io/output.h"

struct export_job {
    const struct invocation *call;
    bool shows_progress;
    uint64_t written;
    uint64_t withheld;
};

static enum outcome export_entry(void *arg, const struct scanned *entry)
{
    struct export_job *job = arg;
    const char *ns = larder_cursor_namespace(entry->cursor);
    if (record_is_internal(ns))
        return OUTCOME_DONE;
    if ((entry->info.flags & LARDER_NO_DISK) && !job->call->include_no_disk) {
        job->withheld++;
        return OUTCOME_DONE;
    }

    record_print(ns, entry->key, entry->key_len, larder_cursor_value(entry->cursor), &entry->info);
    job->written++;
    if (job->shows_progress && report_progress_is_due())
        report_progress("exporting: entry %s", human_count(job->written).text);
    return OUTCOME_DONE;
}

const char *export_conflict(const struct invocation *call)
{
    return call->ns != NULL && record_is_internal(call->ns)
               ? "namespaces that begin \"larder.\" are the library's, and are not exported"
               : NULL;
}

enum outcome export_run(const struct invocation *call, larder *cache)
{
    struct export_job job = {call, !output_is_terminal()};
    larder_cursor_options options = scan_filters(call);
    options.flags = LARDER_CURSOR_VALUES | (call->ns == NULL ? LARDER_CURSOR_EVERY_NAMESPACE : 0);
    enum outcome outcome = scan_entries(cache, &options, export_entry, &job);

    report_progress_end();
    if (outcome == OUTCOME_DONE && job.written + job.withheld == 0) {
        hint_no_patterns(call->prefix, "export");
        if (call->ns != NULL)
            hint_other_namespaces(cache);
    }
    if (output_flush() && job.withheld > 0)
        report("left out %s no-disk %s; see --include-no-disk", human_count(job.withheld).text,
               job.withheld == 1 ? "entry" : "entries");
    return outcome;
}
