/*
 * Lines are parsed into a batch while the primary applies the batch before. Every write asks for a
 * completion that points at its line number, so each failure is reported against its own line.
 */
#include "commands/import.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include <larder/nowait.h>

#include "commands/export_format.h"
#include "commands/multiline.h"
#include "io/emit_json.h"
#include "io/human.h"
#include "io/lines.h"
#include "io/output.h"

enum {
    BATCH = 512
};

struct import {
    larder *cache;
    const char *forced_ns;
    struct lines *lines;
    struct multiline multiline;
    enum outcome outcome;
    bool stopped; /* by a failure that the next line would meet too */

    uint64_t last_line;
    uint64_t imported;
    uint64_t expired;
    uint64_t failed;

    size_t parsed_count;
    struct record parsed[BATCH];
    uint64_t parsed_lines[BATCH];
    uint64_t sent_lines[BATCH];
    /* Closing a handle waits for its writes, so those of a batch stay open until it is settled. */
    size_t handle_count;
    larder *handles[BATCH];
};

/* Of the lines that are lost with the primary, only the first is named. */
static void fail_line(struct import *import, uint64_t line, enum outcome outcome, const char *cause)
{
    if (!import->stopped || outcome != OUTCOME_FAILED)
        report("%s: line %" PRIu64 ": %s", lines_name(import->lines), line, cause);
    import->failed++;
    import->stopped |= outcome == OUTCOME_FAILED;
    import->outcome = outcome_worse(import->outcome, outcome);
}

static void collect_completions(struct import *import)
{
    larder_completion completions[BATCH];
    size_t count = 0;
    larder_status first = larder_sync(import->cache, NULL);
    struct record_problem cause;

    snprintf(cause.text, sizeof cause.text, "%s", larder_errmsg(import->cache));
    larder_poll(import->cache, completions, BATCH, &count);
    for (size_t i = 0; i < count; i++) {
        larder_status status = completions[i].status;
        if (status == LARDER_OK) {
            import->imported++;
            continue;
        }
        /* The handle keeps a sentence for the first failure only. */
        fail_line(import, *(const uint64_t *)completions[i].context, outcome_of(status),
                  status == first ? cause.text : larder_strerror(status));
        first = LARDER_OK;
    }
    while (import->handle_count > 0)
        larder_close(import->handles[--import->handle_count]);
}

static void submit(struct import *import, const char *ns, const larder_write *writes, size_t count)
{
    larder *handle = NULL;
    larder_status opened = larder_open_namespace(import->cache, ns, &handle);

    for (size_t at = 0; at < count; at++) {
        size_t accepted = 0;
        larder_status status = import->stopped ? LARDER_CANCELLED : opened;
        if (status == LARDER_OK)
            status = larder_submit(handle, writes + at, count - at, 0, &accepted);
        at += accepted;
        if (status != LARDER_OK)
            fail_line(import, *(const uint64_t *)writes[at].context, outcome_of(status),
                      larder_errmsg(import->cache));
    }
    import->handles[import->handle_count++] = handle;
}

/* An export interleaves namespaces. Order matters only within one, so each is sent in one piece. */
static void send_batch(struct import *import)
{
    larder_write writes[BATCH];
    bool sent[BATCH] = {false};

    collect_completions(import);
    memcpy(import->sent_lines, import->parsed_lines, sizeof import->sent_lines);
    for (size_t first = 0; first < import->parsed_count; first++) {
        const char *ns = import->parsed[first].ns;
        size_t count = 0;
        if (sent[first])
            continue;
        for (size_t i = first; i < import->parsed_count; i++) {
            const struct record *record = &import->parsed[i];
            if (sent[i] || strcmp(record->ns, ns) != 0)
                continue;
            sent[i] = true;
            writes[count++] = (larder_write){
                .op = LARDER_OP_SET,
                .key = record->key,
                .key_len = record->key_len,
                .value = record->value,
                .value_len = record->value_len,
                .set_options = &record->options,
                .context = &import->sent_lines[i],
            };
        }
        submit(import, ns, writes, count);
    }
    while (import->parsed_count > 0)
        free(import->parsed[--import->parsed_count].storage);
}

/* The lines before it go first, so that complaints come in the order of the file. */
static void refuse_line(struct import *import, enum outcome outcome, const char *cause)
{
    if (import->parsed_count > 0)
        send_batch(import);
    fail_line(import, import->last_line, outcome, cause);
}

static void refuse_long_line(struct import *import, const struct line *line)
{
    struct record_problem problem;
    snprintf(problem.text, sizeof problem.text, "it is over %zu bytes, %s",
             record_max_line(import->cache),
             line->text[0] == '[' ? "and " RECORD_ARRAY_ADVICE
                                  : "more than any entry of this cache needs");
    refuse_line(import, OUTCOME_REFUSED, problem.text);
    if (!import->stopped && !lines_skip(import->lines)) {
        report("%s: line %" PRIu64 ": gave up waiting for its end", lines_name(import->lines),
               line->number);
        import->stopped = true;
    }
}

static void take_line(struct import *import, struct line *line)
{
    struct record record;
    struct record_problem problem;

    import->last_line = line->number;
    lines_trim(line);
    if (line->too_long) {
        refuse_long_line(import, line);
        return;
    }
    if (line->len == 0)
        return;
    bool is_entry =
        record_parse(line->text, line->len, larder_now(import->cache), &record, &problem);
    if (multiline_covers(&import->multiline, line->text, is_entry)) {
        import->failed++;
        return;
    }
    if (!is_entry) {
        refuse_line(import, OUTCOME_USAGE, problem.text);
        return;
    }

    if (import->forced_ns != NULL || record.ns == NULL)
        record.ns = larder_namespace(import->cache);
    if (record_is_internal(record.ns)) {
        refuse_line(import, OUTCOME_USAGE, "namespaces that begin \"larder.\" are the library's");
    } else if (record.expired) {
        import->expired++;
    } else {
        import->parsed_lines[import->parsed_count] = line->number;
        import->parsed[import->parsed_count++] = record;
        return;
    }
    free(record.storage);
}

static void show_progress(const struct import *import)
{
    int percent = lines_percent(import->lines);
    if (percent < 0)
        report_progress("importing: line %s", human_count(import->last_line).text);
    else
        report_progress("importing: line %s (%d%%)", human_count(import->last_line).text, percent);
}

static void print_summary(const struct import *import, bool json)
{
    if (json) {
        emit_open(NULL, '{');
        emit_uint("imported", import->imported);
        emit_uint("expired", import->expired);
        emit_uint("failed", import->failed);
        emit_uint("lines", import->last_line);
        emit_bool("complete", !import->stopped);
        emit_close('}');
        return;
    }
    output_format("imported %s %s", human_count(import->imported).text,
                  import->imported == 1 ? "entry" : "entries");
    if (import->expired > 0)
        output_format("; skipped %s that had expired", human_count(import->expired).text);
    if (import->failed > 0)
        output_format("; %s %s failed", human_count(import->failed).text,
                      import->failed == 1 ? "line" : "lines");
    if (import->stopped)
        output_format("; stopped after line %" PRIu64, import->last_line);
    output_format("\n");
}

static void import_lines(struct import *import)
{
    struct line line;

    /* Sending whenever the reader runs dry bounds a batch's bytes, and serves a slow pipe. */
    while (!import->stopped && lines_next(import->lines, &line)) {
        take_line(import, &line);
        if (import->parsed_count < BATCH && !lines_are_drained(import->lines))
            continue;
        send_batch(import);
        if (report_progress_is_due())
            show_progress(import);
    }
    send_batch(import);
    collect_completions(import);
    report_progress_end();
}

enum outcome import_run(const struct invocation *call, larder *cache)
{
    struct import *import = calloc(1, sizeof *import);
    if (import == NULL)
        return report_no_memory();
    import->cache = cache;
    import->forced_ns = call->ns;

    enum outcome outcome =
        lines_open(call->operands.items[0], record_max_line(cache), &import->lines);
    if (outcome == OUTCOME_DONE) {
        import_lines(import);
        outcome = lines_close(import->lines);
        import->stopped |= outcome != OUTCOME_DONE;
        print_summary(import, call->json);
    }
    outcome = outcome_worse(outcome, import->outcome);
    free(import);
    return outcome;
}
