#include "commands/namespaces.h"

#include <string.h>

#include "commands/export_format.h"
#include "io/emit_json.h"
#include "io/human.h"
#include "io/output.h"

#define COLUMNS "%11s  %11s  %10s  "

bool namespaces_count(struct totals *totals, const struct scanned *entry)
{
    struct totals_row *row = totals_row(totals, larder_cursor_namespace(entry->cursor));
    if (row == NULL)
        return false;
    row->entries++;
    row->on_disk += entry->info.on_disk != 0;
    row->bytes += entry->key_len + entry->info.value_len;
    return true;
}

static enum outcome count_entry(void *arg, const struct scanned *entry)
{
    return namespaces_count(arg, entry) ? OUTCOME_DONE : report_no_memory();
}

enum outcome namespaces_total(larder *cache, uint32_t flags, struct totals *totals)
{
    larder_cursor_options options = {.flags = LARDER_CURSOR_EVERY_NAMESPACE | flags};
    return scan_entries(cache, &options, count_entry, totals);
}

static void emit_namespace(const struct totals_row *row)
{
    emit_open(NULL, '{');
    emit_text("namespace", row->name);
    emit_uint("entries", row->entries);
    emit_uint("on_disk", row->on_disk);
    emit_uint("data_bytes", row->bytes);
    emit_close('}');
}

static void print_namespace(const struct totals_row *row)
{
    output_format(COLUMNS, human_count(row->entries).text, human_count(row->on_disk).text,
                  human_size(row->bytes).text);
    output_escaped(row->name, strlen(row->name), ESCAPE_DATA);
    output_format("\n");
}

enum outcome namespaces_run(const struct invocation *call, larder *cache)
{
    struct totals totals = {0};
    enum outcome outcome = namespaces_total(cache, 0, &totals);

    totals_sort_by_name(&totals);
    if (outcome == OUTCOME_DONE && !call->json && output_is_terminal())
        output_format(COLUMNS "NAMESPACE\n", "ENTRIES", "ON DISK", "DATA");
    for (size_t i = 0; outcome == OUTCOME_DONE && i < totals.count && !output_has_failed(); i++) {
        if (call->all || !record_is_internal(totals.rows[i]->name))
            (call->json ? emit_namespace : print_namespace)(totals.rows[i]);
    }
    totals_clear(&totals);
    return outcome;
}
