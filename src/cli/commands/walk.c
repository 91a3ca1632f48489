#include "commands/walk.h"

#include <string.h>

#include "io/output.h"

larder_cursor_options walk_filters(const struct invocation *call)
{
    return (larder_cursor_options){
        .prefix = call->prefix,
        .prefix_len = call->prefix == NULL ? 0 : strlen(call->prefix),
        .tag = call->tag,
    };
}

enum outcome walk(larder *cache, const larder_cursor_options *options, walk_fn *on_visit, void *arg)
{
    struct visit visit;
    larder_status status = larder_cursor_open(cache, options, &visit.cursor);
    if (status != LARDER_OK)
        return report_status(cache, status);

    enum outcome worst = OUTCOME_DONE;
    while (worst != OUTCOME_FAILED && !output_has_failed()) {
        const void *key;
        status = larder_cursor_next(visit.cursor, &key, &visit.key_len, &visit.info);
        if (status != LARDER_OK)
            break;
        visit.key = key;
        worst = outcome_worse(worst, on_visit(arg, &visit));
    }
    if (status != LARDER_MISS)
        worst = outcome_worse(worst, report_status(cache, status));
    larder_cursor_close(visit.cursor);
    return worst;
}
