#include "bulk.h"

#include <inttypes.h>
#include <string.h>

#include "output.h"

enum outcome bulk_invalidate(const struct invocation *call, larder *cache)
{
    uint64_t killed = 0;
    larder_status status = larder_invalidate(cache, call->operands.items, call->operands.count,
                                             call->count ? &killed : NULL);
    if (status == LARDER_OK && call->count)
        output_format("%" PRIu64 "\n", killed);
    return report_status(cache, status);
}

const char *bulk_flush_conflict(const struct invocation *call)
{
    return call->all && call->prefix != NULL ? "--all and --prefix cannot be combined" : NULL;
}

enum outcome bulk_flush(const struct invocation *call, larder *cache)
{
    if (call->all)
        return report_status(cache, larder_flush_all(cache));
    if (call->prefix != NULL)
        return report_status(cache, larder_flush_prefix(cache, call->prefix, strlen(call->prefix)));
    return report_status(cache, larder_flush(cache));
}

/*
 * A newline would split the key in two and a shell would drop a NUL, and either could name some
 * other key. Quoting those that begin with a quote as well leaves every line one meaning.
 */
static bool needs_quotes(const char *key, size_t len)
{
    return key[0] == '"' || memchr(key, '\n', len) != NULL || memchr(key, '\0', len) != NULL;
}

static void print_key(const char *key, size_t len, bool terminal)
{
    if (terminal) {
        output_escaped(key, len, ESCAPE_DATA);
    } else if (needs_quotes(key, len)) {
        output_bytes("\"", 1);
        output_escaped(key, len, ESCAPE_QUOTED);
        output_bytes("\"", 1);
    } else {
        output_bytes(key, len);
    }
    output_bytes("\n", 1);
}

enum outcome bulk_keys(const struct invocation *call, larder *cache)
{
    larder_cursor_options options = {
        .prefix = call->prefix,
        .prefix_len = call->prefix == NULL ? 0 : strlen(call->prefix),
        .tag = call->tag,
    };
    larder_cursor *cursor;
    larder_status status = larder_cursor_open(cache, &options, &cursor);
    if (status != LARDER_OK)
        return report_status(cache, status);

    bool terminal = output_is_terminal();
    while (status == LARDER_OK && !output_has_failed()) {
        const void *key;
        size_t len;
        status = larder_cursor_next(cursor, &key, &len, NULL);
        if (status == LARDER_OK)
            print_key(key, len, terminal);
    }
    enum outcome outcome = status == LARDER_MISS ? OUTCOME_DONE : report_status(cache, status);
    larder_cursor_close(cursor);
    return outcome;
}
