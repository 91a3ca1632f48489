#include "commands/set.h"

#include <stdlib.h>
#include <string.h>

#include "commands/json_store.h"
#include "commands/types.h"
#include "io/input.h"

const char *set_conflict(const struct invocation *call)
{
    return call->json && call->type != LARDER_TYPE_NONE && call->type != LARDER_TYPE_MSGPACK
               ? "--json stores msgpack, so it takes no other --type"
               : NULL;
}

static enum outcome store(larder *cache, const char *key, struct typed_value value,
                          const larder_set_options *options)
{
    struct float_buffer buffer;
    const char *fault = type_parse(&value, &buffer);
    if (fault != NULL) {
        report("the value is %s", fault);
        return OUTCOME_USAGE;
    }
    return report_status(cache,
                         larder_set(cache, key, strlen(key), value.data, value.len, options));
}

enum outcome set_run(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    const char *text = call->operands.items[1];
    larder_set_options options = {
        .ttl_ms = call->ttl_ms,
        .tags = call->tags.items,
        .tag_count = call->tags.count,
        .flags = call->no_disk ? LARDER_NO_DISK : 0,
        .type = call->json ? LARDER_TYPE_MSGPACK : call->type,
    };
    if (call->json)
        return json_store(cache, key, text, &options);
    if (text == NULL && call->type == LARDER_TYPE_NULL)
        text = "";
    if (text != NULL)
        return store(cache, key, (struct typed_value){call->type, text, strlen(text)}, &options);

    struct input input;
    enum outcome outcome = input_read_value(cache, &input);
    if (outcome == OUTCOME_DONE)
        outcome =
            store(cache, key, (struct typed_value){call->type, input.data, input.len}, &options);
    free(input.data);
    return outcome;
}
