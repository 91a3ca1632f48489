#include "commands/entry.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "commands/json_value.h"
#include "io/emit_json.h"
#include "io/input.h"
#include "io/output.h"

/* The value may grow between one read and the next. */
static larder_status get_from_memory(larder *cache, const char *key, void **value, size_t *len)
{
    larder_status status = LARDER_SHORT_BUFFER;
    for (*value = NULL, *len = 0; status == LARDER_SHORT_BUFFER;) {
        free(*value);
        *value = malloc(*len + 1);
        if (*value == NULL)
            return LARDER_NO_MEMORY;
        status = larder_get(cache, key, strlen(key), *value, *len + 1, len);
    }
    if (status != LARDER_OK)
        free(*value);
    return status;
}

static bool is_on_disk(larder *cache, const char *key)
{
    larder_info info;
    return larder_inspect(cache, key, strlen(key), &info) == LARDER_OK && info.on_disk;
}

enum outcome entry_get(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    if (call->json && call->memory_only && is_on_disk(cache, key))
        return report_key_status(cache, key, LARDER_MISS);
    if (call->json)
        return json_value_get(cache, key);

    void *value;
    size_t len;
    larder_status status = call->memory_only
                               ? get_from_memory(cache, key, &value, &len)
                               : larder_get_alloc(cache, key, strlen(key), &value, &len);
    if (status != LARDER_OK)
        return report_key_status(cache, key, status);

    if (output_is_terminal()) {
        output_escaped(value, len, ESCAPE_DATA);
        output_format("\n");
    } else {
        output_bytes(value, len);
    }
    free(value);
    return OUTCOME_DONE;
}

enum outcome entry_set(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    const char *value = call->operands.items[1];
    larder_set_options options = {
        .ttl_ms = call->ttl_ms,
        .tags = call->tags.items,
        .tag_count = call->tags.count,
        .flags = call->no_disk ? LARDER_NO_DISK : 0,
    };
    if (call->json)
        return json_value_set(cache, key, value, &options);
    if (value != NULL)
        return report_status(cache,
                             larder_set(cache, key, strlen(key), value, strlen(value), &options));

    struct input input;
    enum outcome outcome = input_read_value(cache, &input);
    if (outcome == OUTCOME_DONE)
        outcome = report_status(
            cache, larder_set(cache, key, strlen(key), input.data, input.len, &options));
    free(input.data);
    return outcome;
}

enum outcome entry_has(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    larder_status status = larder_has(cache, key, strlen(key));
    return status == LARDER_MISS ? OUTCOME_REFUSED : report_status(cache, status);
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
        if (outcome > worst)
            worst = outcome;
    }
    return worst;
}

enum outcome entry_ttl(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    int64_t ms;
    larder_status status = larder_ttl(cache, key, strlen(key), &ms);
    if (status == LARDER_OK && call->json) {
        emit_open(NULL, '{');
        emit_text("key", key);
        emit_ms("ttl_ms", ms);
        emit_close('}');
    } else if (status == LARDER_OK) {
        output_format("%" PRId64 "\n", ms == LARDER_NEVER ? -1 : (ms + 999) / 1000);
    }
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
