#include "commands/invalidate.h"

#include <inttypes.h>

#include "io/emit_json.h"
#include "io/output.h"

enum outcome invalidate_run(const struct invocation *call, larder *cache)
{
    uint64_t removed = 0;
    uint64_t *count = call->count || call->json ? &removed : NULL;
    const struct words *tags = &call->operands;
    larder_status status =
        call->cluster ? larder_redis_invalidate(call->redis, cache, tags->items, tags->count, count)
                      : larder_invalidate(cache, tags->items, tags->count, count);
    if (status == LARDER_OK && call->json) {
        emit_open(NULL, '{');
        emit_uint("removed", removed);
        emit_close('}');
    } else if (status == LARDER_OK && call->count) {
        output_format("%" PRIu64 "\n", removed);
    }
    return report_status(cache, status);
}
