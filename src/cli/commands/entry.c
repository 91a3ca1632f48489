#include "commands/entry.h"

#include <inttypes.h>
#include <string.h>

#include "commands/entry_state.h"
#include "hints.h"
#include "io/emit_json.h"
#include "io/output.h"

enum outcome entry_has(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    larder_info info;
    larder_status status = larder_inspect(cache, key, strlen(key), &info);
    if (status == LARDER_MISS || (status == LARDER_OK && entry_state_of(&info) == ENTRY_NOT_FOUND))
        return OUTCOME_REFUSED;
    return report_status(cache, status);
}

/* One call a key, because a batch keeps the cause of only one of its failures. */
enum outcome entry_delete(const struct invocation *call, larder *cache)
{
    enum outcome worst = OUTCOME_DONE;
    for (size_t i = 0; i < call->operands.count && worst != OUTCOME_FAILED; i++) {
        const char *key = call->operands.items[i];
        larder_status status = call->cluster
                                   ? larder_redis_delete(call->redis, cache, key, strlen(key))
                                   : larder_delete(cache, key, strlen(key));
        enum outcome outcome = report_key_status(cache, key, status);
        if (status == LARDER_MISS)
            hint_no_patterns(key, "flush");
        worst = outcome_worse(worst, outcome);
    }
    return worst;
}

enum outcome entry_ttl(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    larder_info info = {0};
    larder_status status = larder_inspect(cache, key, strlen(key), &info);
    int64_t ms = info.ttl_ms;
    if (status == LARDER_OK && call->json) {
        emit_open(NULL, '{');
        emit_text("key", key);
        emit_ms("ttl_ms", ms);
        emit_close('}');
    } else if (status == LARDER_OK) {
        output_format("%" PRId64 "\n", ms == LARDER_NEVER ? -1 : (ms + 999) / 1000);
    }
    if (status == LARDER_OK)
        hint_state(key, &info);
    return report_key_status(cache, key, status);
}

enum outcome entry_incr(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    larder_incr_options options = {
        .ttl_if_new_ms = call->ttl_ms,
        .idempotency_key = call->idempotency_key,
        .idempotency_key_len = call->idempotency_key == NULL ? 0 : strlen(call->idempotency_key),
    };
    int64_t value;
    larder_status status =
        call->cluster
            ? larder_redis_incr(call->redis, cache, key, strlen(key), call->by, &options, &value)
            : larder_incr(cache, key, strlen(key), call->by, &options, &value);
    if (status == LARDER_OK && call->json) {
        emit_open(NULL, '{');
        emit_text("key", key);
        emit_int("value", value);
        emit_close('}');
    } else if (status == LARDER_OK) {
        output_format("%" PRId64 "\n", value);
    }
    return report_status(cache, status);
}
