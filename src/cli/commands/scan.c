#include "commands/scan.h"

#include <string.h>

#include "io/output.h"

larder_cursor_options scan_filters(const struct invocation *call)
{
    return (larder_cursor_options){
        .prefix = call->prefix,
        .prefix_len = call->prefix == NULL ? 0 : strlen(call->prefix),
        .tag = call->tag,
    };
}

enum outcome scan_entries(larder *cache, const larder_cursor_options *options, scan_fn *on_entry,
                          void *arg)
{
    struct scanned entry;
    larder_status status = larder_cursor_open(cache, options, &entry.cursor);
    if (status != LARDER_OK)
        return report_status(cache, status);

    enum outcome worst = OUTCOME_DONE;
    while (worst != OUTCOME_FAILED && !output_has_failed()) {
        const void *key;
        status = larder_cursor_next(entry.cursor, &key, &entry.key_len, &entry.info);
        if (status != LARDER_OK)
            break;
        entry.key = key;
        worst = outcome_worse(worst, on_entry(arg, &entry));
    }
    if (status != LARDER_MISS)
        worst = outcome_worse(worst, report_status(cache, status));
    larder_cursor_close(entry.cursor);
    return worst;
}
