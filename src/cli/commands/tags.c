#include "commands/tags.h"

#include <string.h>

#include "commands/entry_state.h"
#include "commands/scan.h"
#include "commands/totals.h"
#include "hints.h"
#include "io/emit_json.h"
#include "io/human.h"
#include "io/output.h"

#define TAG_COLUMNS "%11s  %-25s  %7s  "

static enum outcome note_record(void *arg, const struct scanned *entry)
{
    char tag[LARDER_MAX_TAG_LEN + 1];
    snprintf(tag, sizeof tag, "%.*s", (int)entry->key_len, entry->key);
    struct totals_row *row = totals_row(arg, tag);
    if (row == NULL)
        return report_no_memory();
    row->invalidated_at_ms = entry->info.stored_at_ms;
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

static enum outcome count_tags(void *arg, const struct scanned *entry)
{
    for (size_t i = 0; i < entry->info.tag_count; i++) {
        if (ttl_tag_matches(entry->info.tags[i]))
            continue;
        struct totals_row *row = totals_row(arg, entry->info.tags[i]);
        if (row == NULL)
            return report_no_memory();
        row->entries += !repeats_an_earlier_tag(&entry->info, i);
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
    output_escaped(row->name, strlen(row->name), ESCAPE_DATA);
    output_format("\n");
}

enum outcome tags_run(const struct invocation *call, larder *cache)
{
    struct totals totals = {0};
    enum outcome outcome = scan_entries(cache, NULL, count_tags, &totals);
    if (outcome == OUTCOME_DONE)
        outcome = scan_entries(cache, &(larder_cursor_options){.flags = LARDER_CURSOR_TAG_RECORDS},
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
    if (outcome == OUTCOME_DONE && totals.count == 0)
        hint_other_namespaces(cache);
    totals_clear(&totals);
    return outcome;
}
