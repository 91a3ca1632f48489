#include "commands/keys.h"

#include <string.h>

#include "commands/entry_state.h"
#include "commands/inspect.h"
#include "commands/scan.h"
#include "hints.h"
#include "io/emit_json.h"
#include "io/human.h"
#include "io/output.h"

#define KEY_COLUMNS "%10s  %7s  %7s  %-6s  "

struct listing {
    const struct invocation *call;
    bool terminal;
    bool has_keys;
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
    enum entry_state state = entry_state_of(info);
    struct human size = human_size(info->value_len);
    struct human ttl =
        info->ttl_ms == LARDER_NEVER ? (struct human){"never"} : human_age(info->ttl_ms);
    bool has_value = state != ENTRY_NOT_FOUND && state != ENTRY_ELSEWHERE;
    output_format(KEY_COLUMNS, has_value ? size.text : entry_state_name(state),
                  human_age(info->age_ms).text,
                  state == ENTRY_STALE ? entry_state_name(state) : ttl.text,
                  info->on_disk ? "disk" : "memory");
}

static enum outcome print_key(void *arg, const struct scanned *entry)
{
    struct listing *listing = arg;
    const struct invocation *call = listing->call;
    listing->has_keys = true;

    if (call->json) {
        emit_open(NULL, '{');
        emit_bytes("key", entry->key, entry->key_len);
        if (call->long_form)
            inspect_emit_info(&entry->info);
        emit_close('}');
    } else if (call->null && !listing->terminal) {
        return print_terminated(entry->key, entry->key_len);
    } else {
        if (call->long_form)
            print_columns(&entry->info);
        print_line(entry->key, entry->key_len, listing->terminal || call->long_form);
    }
    return OUTCOME_DONE;
}

const char *keys_conflict(const struct invocation *call)
{
    return call->null && (call->json || call->long_form)
               ? "-0 cannot be combined with --json or --long"
               : NULL;
}

const char *keys_warning(const struct invocation *call)
{
    return call->null && output_is_terminal() ? "-0 has no effect on a terminal" : NULL;
}

enum outcome keys_run(const struct invocation *call, larder *cache)
{
    struct listing listing = {call, output_is_terminal()};
    larder_cursor_options options = scan_filters(call);

    if (call->long_form && !call->json && listing.terminal)
        output_format(KEY_COLUMNS "KEY\n", "SIZE", "AGE", "TTL", "TIER");
    enum outcome outcome = scan_entries(cache, &options, print_key, &listing);
    if (outcome == OUTCOME_DONE && !listing.has_keys) {
        hint_no_patterns(call->prefix, "keys");
        hint_other_namespaces(cache);
    }
    return outcome;
}
