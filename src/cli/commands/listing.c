#include "commands/listing.h"

#include <string.h>

#include "commands/describe.h"
#include "commands/totals.h"
#include "commands/walk.h"
#include "io/emit.h"
#include "io/human.h"
#include "io/output.h"

#define KEY_COLUMNS "%10s  %7s  %7s  %-6s  "
#define TAG_COLUMNS "%11s  %-25s  %7s  "

struct listing {
    const struct invocation *call;
    bool terminal;
};

/*
 * A newline would split the key in two and a shell would drop a NUL, and either could name some
 * other key. Quoting those that begin with a quote as well leaves every line one meaning.
 */
static bool needs_quotes(const char *key, size_t len)
{
    return key[0] == '"' || memchr(key, '\n', len) != NULL || memchr(key, '\0', len) != NULL;
}

static void print_line(const char *name, size_t len, bool escaped)
{
    if (escaped) {
        output_escaped(name, len, ESCAPE_DATA);
    } else if (needs_quotes(name, len)) {
        output_bytes("\"", 1);
        output_escaped(name, len, ESCAPE_QUOTED);
        output_bytes("\"", 1);
    } else {
        output_bytes(name, len);
    }
    output_bytes("\n", 1);
}

static enum outcome print_terminated(const char *key, size_t len)
{
    if (memchr(key, '\0', len) != NULL) {
        report("left out a key that holds a NUL after \"%.*s\"; --json lists it", (int)len, key);
        return OUTCOME_REFUSED;
    }
    output_bytes(key, len);
    output_bytes("", 1);
    return OUTCOME_DONE;
}

static void print_columns(const larder_info *info)
{
    output_format(KEY_COLUMNS, human_size(info->value_len).text, human_age(info->age_ms).text,
                  info->ttl_ms == LARDER_NEVER ? "never" : human_age(info->ttl_ms).text,
                  info->on_disk ? "disk" : "memory");
}

static enum outcome print_key(void *arg, const struct visit *visit)
{
    const struct listing *listing = arg;
    const struct invocation *call = listing->call;

    if (call->json) {
        emit_open(NULL, '{');
        emit_bytes("key", visit->key, visit->key_len);
        if (call->long_form)
            describe_emit_info(&visit->info);
        emit_close('}');
    } else if (call->null && !listing->terminal) {
        return print_terminated(visit->key, visit->key_len);
    } else {
        if (call->long_form)
            print_columns(&visit->info);
        print_line(visit->key, visit->key_len, listing->terminal || call->long_form);
    }
    return OUTCOME_DONE;
}

const char *listing_keys_conflict(const struct invocation *call)
{
    return call->null && (call->json || call->long_form)
               ? "-0 cannot be combined with --json or --long"
               : NULL;
}

enum outcome listing_keys(const struct invocation *call, larder *cache)
{
    struct listing listing = {call, output_is_terminal()};
    larder_cursor_options options = walk_filters(call);

    if (call->long_form && !call->json && listing.terminal)
        output_format(KEY_COLUMNS "KEY\n", "SIZE", "AGE", "TTL", "TIER");
    return walk(cache, &options, print_key, &listing);
}

static enum outcome note_record(void *arg, const struct visit *visit)
{
    char tag[LARDER_MAX_TAG_LEN + 1];
    snprintf(tag, sizeof tag, "%.*s", (int)visit->key_len, visit->key);
    struct totals_row *row = totals_row(arg, tag);
    if (row == NULL)
        return report_no_memory();
    row->invalidated_at_ms = visit->info.stored_at_ms;
    return OUTCOME_DONE;
}

static bool repeats_an_earlier_tag(const larder_info *info, size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (strcmp(info->tags[i], info->tags[index]) == 0)
            return true;
    }
    return false;
}

static enum outcome count_tags(void *arg, const struct visit *visit)
{
    for (size_t i = 0; i < visit->info.tag_count; i++) {
        struct totals_row *row = totals_row(arg, visit->info.tags[i]);
        if (row == NULL)
            return report_no_memory();
        row->entries += !repeats_an_earlier_tag(&visit->info, i);
    }
    return OUTCOME_DONE;
}

static void emit_tag(const struct totals_row *row)
{
    emit_open(NULL, '{');
    emit_text("tag", row->name);
    emit_uint("entries", row->entries);
    emit_ms("invalidated_at_ms",
            row->invalidated_at_ms == 0 ? LARDER_NEVER : row->invalidated_at_ms);
    emit_close('}');
}

static void print_tag(const struct totals_row *row, int64_t now_ms)
{
    bool never = row->invalidated_at_ms == 0;
    output_format(TAG_COLUMNS, human_count(row->entries).text,
                  never ? "never" : human_time(row->invalidated_at_ms).text,
                  never ? "-" : human_age(now_ms - row->invalidated_at_ms).text);
    print_line(row->name, strlen(row->name), true);
}

enum outcome listing_tags(const struct invocation *call, larder *cache)
{
    struct totals totals = {0};
    enum outcome outcome = walk(cache, NULL, count_tags, &totals);
    if (outcome == OUTCOME_DONE)
        outcome = walk(cache, &(larder_cursor_options){.flags = LARDER_CURSOR_TAG_RECORDS},
                       note_record, &totals);

    totals_sort_by_name(&totals);
    if (outcome == OUTCOME_DONE && !call->json && output_is_terminal())
        output_format(TAG_COLUMNS "TAG\n", "ENTRIES", "LAST INVALIDATED", "AGO");
    for (size_t i = 0; outcome == OUTCOME_DONE && i < totals.count && !output_has_failed(); i++) {
        if (call->json)
            emit_tag(totals.rows[i]);
        else
            print_tag(totals.rows[i], larder_now(cache));
    }
    totals_clear(&totals);
    return outcome;
}
