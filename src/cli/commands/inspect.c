#include "commands/inspect.h"

#include <inttypes.h>
#include <string.h>

#include "commands/entry_state.h"
#include "io/emit_json.h"
#include "io/human.h"
#include "io/output.h"

static void print_label(const char *label)
{
    output_format("%-12s", label);
}

static void print_name(const char *label, const char *name)
{
    print_label(label);
    output_escaped(name, strlen(name), ESCAPE_DATA);
    output_format("\n");
}

static void print_size(size_t bytes)
{
    print_label("size");
    output_format("%s", human_size(bytes).text);
    if (bytes >= 1024)
        output_format(" (%zu bytes)", bytes);
    output_format("\n");
}

static void print_times(const larder_info *info)
{
    print_label("stored");
    output_format("%s (%s ago)\n", human_time(info->stored_at_ms).text,
                  human_age(info->age_ms).text);
    print_label("expires");
    if (info->expires_at_ms == LARDER_NEVER)
        output_format("never\n");
    else
        output_format("%s (in %s)\n", human_time(info->expires_at_ms).text,
                      human_span((uint64_t)info->ttl_ms).text);
}

static void print_state(const larder_info *info)
{
    enum entry_state state = entry_state_of(info);
    int64_t left_ms = entry_fresh_for(info) - info->age_ms;
    if (state == ENTRY_PRESENT)
        return;
    print_label("state");
    output_format("%s", entry_state_name(state));
    if (state == ENTRY_FRESH)
        output_format(" for another %s\n", human_age(left_ms).text);
    else if (state == ENTRY_STALE)
        output_format(" for the last %s\n", human_age(-left_ms).text);
    else if (state == ENTRY_NOT_FOUND)
        output_format(" (a loader's answer, which is cached)\n");
    else
        output_format(" (its fetcher keeps the value in another layer)\n");
}

static size_t users_tags(const larder_info *info, const char *tags[LARDER_MAX_TAGS])
{
    size_t count = 0;
    for (size_t i = 0; i < info->tag_count; i++) {
        if (!ttl_tag_matches(info->tags[i]))
            tags[count++] = info->tags[i];
    }
    return count;
}

void inspect_emit_info(const larder_info *info)
{
    char version[24]; /* a string, since many readers round a number this large */
    snprintf(version, sizeof version, "%" PRIu64, info->version);

    emit_text("tier", info->on_disk ? "disk" : "memory");
    emit_uint("size", info->value_len);
    emit_int("stored_at_ms", info->stored_at_ms);
    emit_int("age_ms", info->age_ms);
    emit_ms("expires_at_ms", info->expires_at_ms);
    emit_ms("ttl_ms", info->ttl_ms);
    emit_text("version", version);
    emit_uint("user_flags", info->user_flags);
    emit_bool("no_disk", info->flags & LARDER_NO_DISK);

    const char *tags[LARDER_MAX_TAGS];
    emit_texts("tags", tags, users_tags(info, tags));
    if (info->type == LARDER_TYPE_NONE)
        emit_null("type");
    else
        emit_text("type", larder_type_name(info->type));
    emit_text("state", entry_state_name(entry_state_of(info)));
    int64_t fresh_ms = entry_fresh_for(info);
    emit_ms("stale_at_ms", fresh_ms == LARDER_NEVER ? LARDER_NEVER : info->stored_at_ms + fresh_ms);
}

enum outcome inspect_run(const struct invocation *call, larder *cache)
{
    const char *key = call->operands.items[0];
    larder_info info;
    larder_status status = larder_inspect(cache, key, strlen(key), &info);
    if (status != LARDER_OK)
        return report_key_status(cache, key, status);

    if (call->json) {
        emit_open(NULL, '{');
        emit_text("key", key);
        inspect_emit_info(&info);
        emit_close('}');
        return OUTCOME_DONE;
    }
    print_name("key", key);
    print_state(&info);
    if (info.type != LARDER_TYPE_NONE)
        print_name("type", larder_type_name(info.type));
    print_label("tier");
    output_format("%s%s\n", info.on_disk ? "disk" : "memory",
                  info.flags & LARDER_NO_DISK ? " (no-disk)" : "");
    print_size(info.value_len);
    print_times(&info);
    print_label("version");
    output_format("%" PRIu64 "\n", info.version);
    print_label("user flags");
    output_format("%#" PRIx32 "\n", info.user_flags);
    const char *tags[LARDER_MAX_TAGS];
    for (size_t i = 0, count = users_tags(&info, tags); i < count; i++)
        print_name("tag", tags[i]);
    return OUTCOME_DONE;
}
