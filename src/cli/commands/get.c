#include "commands/get.h"

#include <stdlib.h>
#include <string.h>

#include "commands/entry_state.h"
#include "commands/json_print.h"
#include "hints.h"
#include "io/output.h"

static void *allocate(larder_value *value, void *arg)
{
    (void)arg;
    free(value->data);
    return malloc(value->len + 1);
}

static void print_plain(struct typed_value value)
{
    struct float_buffer buffer;
    value = type_format(value, &buffer);
    if (!output_is_terminal()) {
        output_bytes(value.data, value.len);
        return;
    }
    bool reads_as_json = value.type == LARDER_TYPE_MSGPACK || value.type == LARDER_TYPE_NULL;
    if (!reads_as_json || json_print(value) != NULL) {
        output_escaped(value.data, value.len, ESCAPE_DATA);
        output_format("\n");
    }
}

static bool is_printable(struct typed_value value)
{
    for (size_t at = 0, step; at < value.len; at += step) {
        step = escape_printable_length(value.data + at, value.len - at);
        if (step == 0)
            return false;
    }
    return true;
}

static enum outcome print_json(const char *key, struct typed_value value, uint32_t user_flags)
{
    value.type = type_infer(value, user_flags);
    const char *problem = json_print(value);
    if (problem != NULL) {
        report("%s: %s", key, problem);
        return OUTCOME_REFUSED;
    }
    if (value.type == LARDER_TYPE_NONE && is_printable(value) && output_flush())
        report("warning: %s has no type and was read as msgpack; as text it is \"%.*s\"", key,
               (int)value.len, value.data);
    return OUTCOME_DONE;
}

/* Only an inspection gives the tags, which may hold the TTL. */
static void hint_if_stale(larder *cache, const char *key, uint64_t version)
{
    larder_info info;
    if (report_has_audience() && output_flush() &&
        larder_inspect(cache, key, strlen(key), &info) == LARDER_OK && info.version == version)
        hint_state(key, &info);
}

static enum outcome print_entry(const struct invocation *call, larder *cache,
                                const larder_value *found)
{
    const char *key = found->key;
    enum entry_state state =
        entry_state_of(&(larder_info){.value_len = found->len, .user_flags = found->user_flags});
    if (state == ENTRY_NOT_FOUND || state == ENTRY_ELSEWHERE) {
        report("no value for %s: %s", key,
               state == ENTRY_NOT_FOUND ? "it is a cached not-found"
                                        : "its fetcher keeps it outside the shared cache");
        return OUTCOME_REFUSED;
    }

    struct typed_value value = {found->type, found->data, found->len};
    enum outcome outcome = OUTCOME_DONE;
    if (call->json)
        outcome = print_json(key, value, found->user_flags);
    else
        print_plain(value);
    hint_if_stale(cache, key, found->version);
    return outcome;
}

enum outcome get_run(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    larder_value found = {key, strlen(key)};
    larder_status status = larder_get_values(
        cache, &found, 1, call->memory_only ? LARDER_GET_MEMORY_ONLY : 0, allocate, NULL);
    if (status == LARDER_OK)
        status = found.status;

    enum outcome outcome = status == LARDER_OK ? print_entry(call, cache, &found)
                                               : report_key_status(cache, key, status);
    if (status == LARDER_MISS)
        hint_other_namespaces(cache);
    free(found.data);
    return outcome;
}
