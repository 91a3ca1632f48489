#include "command.h"

#include <string.h>

#include "bulk.h"
#include "describe.h"
#include "entry.h"
#include "fetch.h"
#include "help.h"
#include "serve.h"

#define FIELD(name) offsetof(struct invocation, name)

/* The last -d or -n wins, so that a shell alias can supply a default. */
static const struct command_option common_options[] = {
    {"dir", "DIR",
     "the cache directory; default $LARDER_DIR, else larder under the XDG cache directory",
     FIELD(dir), OPTION_TEXT, WORD_REPEATS, 'd'},
    {"namespace", "NAME", "the namespace of keys and tags; default \"default\"", FIELD(ns),
     OPTION_TEXT, WORD_REPEATS, 'n'},
    {"help", NULL, "show this help", FIELD(help), OPTION_SWITCH, .letter = 'h'},
    {"version", NULL, "show the release", FIELD(version), OPTION_SWITCH},
};

static const struct command commands[] = {
    {
        .name = "serve",
        .summary = "run the primary",
        .details = "Runs the primary until SIGTERM, SIGINT or `larder stop`, logging to standard "
                   "error. Exits 1 if a primary already serves the directory.",
        .options = {{"detach", NULL,
                     "run as a daemon that logs to DIR/log, and return once it is ready",
                     FIELD(detach), OPTION_SWITCH}},
        .takes_settings = true,
        .unattached = true,
        .run = serve_run,
    },
    {
        .name = "stop",
        .summary = "stop the primary",
        .details =
            "Shuts the primary down, and returns once it has written its snapshot and exited.",
        .options = {{"discard", NULL, "leave nothing to restore", FIELD(discard), OPTION_SWITCH}},
        .run = serve_stop,
    },
    {
        .name = "get",
        .summary = "write a value to standard output",
        .details = "Writes the value's exact bytes. On a terminal they are escaped, and a newline "
                   "follows. Exits 1 if the key is absent.",
        .operands = {{"KEY"}},
        .options = {{"memory-only", NULL, "do not look in the disk tier", FIELD(memory_only),
                     OPTION_SWITCH}},
        .run = entry_get,
    },
    {
        .name = "set",
        .summary = "store a value",
        .details = "Stores VALUE, or else standard input, replacing the entry's value, TTL and "
                   "tags. Exits 1, and keeps the old entry, if anything is over its limit.",
        .operands = {{"KEY"}, {"VALUE", WORD_OPTIONAL | WORD_MAY_BE_EMPTY}},
        .options = {{"ttl", "DURATION",
                     "expire after this long (90, 250ms, 1.5h) or \"never\"; without it, or with "
                     "0, the cache's default applies",
                     FIELD(ttl_ms), OPTION_TTL},
                    {"tag", "TAG", "tag the entry; may be repeated", FIELD(tags), OPTION_LIST,
                     WORD_REPEATS},
                    {"no-disk", NULL, "keep the entry out of the disk tier and of snapshots",
                     FIELD(no_disk), OPTION_SWITCH}},
        .run = entry_set,
    },
    {
        .name = "has",
        .summary = "test whether a key is present",
        .details = "Prints nothing, and exits 0 if the key is present or 1 if it is absent. This "
                   "does not count as use of the entry.",
        .operands = {{"KEY"}},
        .run = entry_has,
    },
    {
        .name = "del",
        .summary = "delete keys",
        .details = "Deletes every key that is present. Exits 1 if any was absent.",
        .operands = {{"KEY", WORD_REPEATS}},
        .run = entry_delete,
    },
    {
        .name = "ttl",
        .summary = "print the seconds until a key expires",
        .details = "Prints the time left in whole seconds, rounded up, or -1 if the entry does not "
                   "expire. Exits 1 if the key is absent.",
        .operands = {{"KEY"}},
        .run = entry_ttl,
    },
    {
        .name = "inspect",
        .summary = "describe an entry",
        .details =
            "Shows the entry's tier, size, times, version, flags and tags. This does not count as "
            "use of the entry. Exits 1 if the key is absent.",
        .operands = {{"KEY"}},
        .run = describe_entry,
    },
    {
        .name = "incr",
        .summary = "add to a counter",
        .details = "Adds to a counter and prints its new value. An absent key starts from 0. Exits "
                   "1, and changes nothing, if the value is not a decimal integer or the result "
                   "would not fit in 64 signed bits.",
        .operands = {{"KEY"}},
        .options = {{"by", "N", "the amount to add, which may be negative; default 1", FIELD(by),
                     OPTION_INTEGER},
                    {"ttl-if-new", "DURATION",
                     "the TTL of a counter that this call creates; default never", FIELD(ttl_ms),
                     OPTION_TTL},
                    {"idempotency-key", "ID",
                     "for 60 seconds, a repeat with this ID adds nothing and gets the same result",
                     FIELD(idempotency_key), OPTION_TEXT}},
        .run = entry_incr,
    },
    {
        .name = "fetch",
        .summary = "cache a command's output",
        .details = "Writes the key's value, first running COMMAND for it if need be, with no "
                   "shell. Concurrent calls share one run. Exits 1, and stores nothing, if the "
                   "command fails. With no primary it just runs the command.",
        .operands = {{"KEY"}, {"COMMAND", WORD_REPEATS | WORD_MAY_BE_EMPTY | WORD_AFTER_DASHES}},
        .options = {{"ttl", "DURATION", "how long the output is fresh", FIELD(ttl_ms), OPTION_TTL},
                    {"tag", "TAG", "tag the entry; may be repeated", FIELD(tags), OPTION_LIST,
                     WORD_REPEATS},
                    {"policy", "POLICY", "when to run the command; see below", FIELD(policy),
                     OPTION_TEXT},
                    {"stale-if-error", "DURATION",
                     "for this long after the TTL, use the old output if the command fails",
                     FIELD(stale_if_error_ms), OPTION_TTL},
                    {"timeout", "DURATION",
                     "kill the command, or stop waiting for another's, after this long",
                     FIELD(timeout_ms), OPTION_TTL}},
        .unattached = true,
        .conflict = fetch_conflict,
        .more_help = fetch_help,
        .run = fetch_run,
    },
    {
        .name = "invalidate",
        .summary = "remove the entries that have any of these tags",
        .details = "Removes, in one atomic step, every entry of the namespace that has any of the "
                   "tags.",
        .operands = {{"TAG", WORD_REPEATS}},
        .options = {{"count", NULL,
                     "print how many entries were removed, which takes a pass over the cache",
                     FIELD(count), OPTION_SWITCH}},
        .run = bulk_invalidate,
    },
    {
        .name = "flush",
        .summary = "empty a namespace, a prefix or the whole cache",
        .details = "Removes, in one atomic step, every entry of the namespace.",
        .options = {{"all", NULL, "empty every namespace", FIELD(all), OPTION_SWITCH},
                    {"prefix", "PREFIX", "remove only the keys that begin with PREFIX",
                     FIELD(prefix), OPTION_TEXT}},
        .conflict = bulk_flush_conflict,
        .run = bulk_flush,
    },
    {
        .name = "keys",
        .summary = "list keys",
        .details = "Lists the namespace's keys, one a line, in no particular order. On a terminal "
                   "they are escaped. Elsewhere they are exact, except that a key that holds a "
                   "newline or a NUL, or begins with a double quote, is escaped and quoted.",
        .options = {{"prefix", "PREFIX", "only the keys that begin with PREFIX", FIELD(prefix),
                     OPTION_TEXT, WORD_MAY_BE_EMPTY},
                    {"tag", "TAG", "only the entries that have this tag", FIELD(tag), OPTION_TEXT}},
        .run = bulk_keys,
    },
    {
        .name = "stats",
        .summary = "show statistics",
        .details = "Shows statistics for the whole cache, summed over all workers. This "
                   "command's own handle is subtracted from `workers`.",
        .options = {{"json", NULL, "print one JSON object, with exact numbers", FIELD(json),
                     OPTION_SWITCH}},
        .more_help = describe_stats_help,
        .run = describe_stats,
    },
    {
        .name = "snapshot",
        .summary = "save the cache to disk now",
        .details = "Writes a snapshot while the cache goes on serving. A primary starts from it, "
                   "less what has changed since, if this one crashes and its memory is lost too.",
        .run = serve_snapshot,
    },
    {
        .name = "check",
        .summary = "verify memory and disk",
        .details = "Verifies the files in the cache directory and, if a primary is running, its "
                   "memory. Changes nothing. Names each damaged file, and then exits 3.",
        .unattached = true,
        .run = serve_check,
    },
    {
        .name = "help",
        .summary = "explain a command",
        .details = "Explains COMMAND, or else lists the commands.",
        .operands = {{"COMMAND", WORD_OPTIONAL}},
        .unattached = true,
        .run = help_run,
    },
};

const struct command *command_at(size_t index)
{
    return index < sizeof commands / sizeof commands[0] ? &commands[index] : NULL;
}

const struct command *command_find(const char *name)
{
    const struct command *command;
    for (size_t i = 0; (command = command_at(i)) != NULL; i++) {
        if (strcmp(command->name, name) == 0)
            return command;
    }
    report("unknown command \"%s\"", name);
    return NULL;
}

static size_t count_own_options(const struct command *command)
{
    size_t count = 0;
    while (command != NULL && command->options[count].name != NULL)
        count++;
    return count;
}

static size_t count_settings(const struct command *command)
{
    size_t count = 0;
    while (command != NULL && command->takes_settings && larder_config_setting(count) != NULL)
        count++;
    return count;
}

static struct command_option option_of_setting(const larder_setting *setting)
{
    return (struct command_option){setting->name, setting->argument, setting->help,
                                   FIELD(config), OPTION_SETTING,    WORD_REPEATS};
}

bool command_option_at(const struct command *command, size_t index, struct command_option *option)
{
    size_t first_setting = count_own_options(command);
    size_t first_common = first_setting + count_settings(command);

    if (index < first_setting)
        *option = command->options[index];
    else if (index < first_common)
        *option = option_of_setting(larder_config_setting(index - first_setting));
    else if (index - first_common < sizeof common_options / sizeof common_options[0])
        *option = common_options[index - first_common];
    else
        return false;
    return true;
}
