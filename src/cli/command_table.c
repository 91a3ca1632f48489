/* The commands, in the order in which the help lists them. */
#include "command.h"

#include "commands/check.h"
#include "commands/entry.h"
#include "commands/export.h"
#include "commands/fetch.h"
#include "commands/flush.h"
#include "commands/get.h"
#include "commands/import.h"
#include "commands/inspect.h"
#include "commands/invalidate.h"
#include "commands/keys.h"
#include "commands/limit.h"
#include "commands/metrics.h"
#include "commands/namespaces.h"
#include "commands/serve.h"
#include "commands/set.h"
#include "commands/stats.h"
#include "commands/stop.h"
#include "commands/tags.h"
#include "commands/types.h"
#include "help.h"
#include "top/top.h"

#define FIELD(name) offsetof(struct invocation, name)

/* clang-format off */
#define JSON(help) {"json", NULL, help, FIELD(json), OPTION_SWITCH}
#define CLUSTER(help) {"cluster", NULL, help, FIELD(cluster), OPTION_SWITCH}
/* clang-format on */

static const struct command commands[] = {
    {
        .name = "serve",
        .known_elsewhere_as = " start run server daemon ",
        .summary = "run the primary",
        .details = "Runs the primary until SIGTERM, SIGINT or `larder stop`, logging to standard "
                   "error. Once it serves, it sends READY=1 to $NOTIFY_SOCKET, if that is set. "
                   "Exits 1 if a primary already serves the directory.",
        .options = {{"detach", NULL,
                     "run as a daemon that logs to DIR/log, and return once it is ready",
                     FIELD(detach), OPTION_SWITCH},
                    {"config", "FILE",
                     "read these options from FILE, as name = value lines; flags win",
                     FIELD(config_path), OPTION_TEXT, WORD_FLAG_ONLY}},
        .takes_settings = true,
        .unattached = true,
        .ignores_namespace = true,
        .stray_advice = "a directory goes after --dir, and a file of settings after --config",
        .run = serve_run,
    },
    {
        .name = "stop",
        .known_elsewhere_as = " shutdown quit kill ",
        .summary = "stop the primary",
        .details =
            "Shuts the primary down, and returns once it has written its snapshot and exited.",
        .options = {{"discard", NULL,
                     "remove the cache's contents and files, even if it is already stopped",
                     FIELD(discard), OPTION_SWITCH}},
        .unattached = true,
        .ignores_namespace = true,
        .run = stop_run,
    },
    {
        .name = "get",
        .known_elsewhere_as = " cat read show ",
        .summary = "write a value to standard output",
        .details = "Writes the value's exact bytes, or a float in decimal. On a terminal they are "
                   "escaped, msgpack is shown as JSON, and a newline follows. Exits 1 if the key "
                   "is absent or is a cached not-found.",
        .operands = {{"KEY"}},
        .options = {{"memory-only", NULL, "do not look in the disk tier", FIELD(memory_only),
                     OPTION_SWITCH},
                    JSON("print the value as JSON, by its type; exit 1 if JSON cannot express it")},
        .stray_advice = "give one key at a time",
        .run = get_run,
    },
    {
        .name = "set",
        .known_elsewhere_as = " put add store write ",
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
                     FIELD(no_disk), OPTION_SWITCH},
                    {"type", "TYPE", "what the value is, for those who read it; see below",
                     FIELD(type), OPTION_TYPE},
                    JSON("the value is JSON; store it as msgpack")},
        .stray_option = "ttl",
        .stray_advice = "put a value that holds spaces in quotes",
        .conflict = set_conflict,
        .glossary_heading = "Types",
        .glossary = type_glossary,
        .run = set_run,
    },
    {
        .name = "has",
        .known_elsewhere_as = " exists ",
        .summary = "test whether a key is present",
        .details = "Prints nothing, and exits 0 if the key is present or 1 if it is absent. This "
                   "does not count as use of the entry.",
        .operands = {{"KEY"}},
        .stray_advice = "give one key at a time",
        .run = entry_has,
    },
    {
        .name = "del",
        .known_elsewhere_as = " delete rm remove unset ",
        .summary = "delete keys",
        .details = "Deletes every key that is present. Exits 1 if any was absent.",
        .operands = {{"KEY", WORD_REPEATS}},
        .options = {CLUSTER("on every host, through Redis")},
        .run = entry_delete,
    },
    {
        .name = "ttl",
        .summary = "print the seconds until a key expires",
        .details = "Prints the time left in whole seconds, rounded up, or -1 if the entry does not "
                   "expire. Exits 1 if the key is absent.",
        .operands = {{"KEY"}},
        .options = {JSON("print a JSON object, in milliseconds")},
        .stray_advice = "give one key at a time",
        .run = entry_ttl,
    },
    {
        .name = "inspect",
        .summary = "describe an entry",
        .details = "Shows the entry's state, type, tier, size, times, version, user flags and "
                   "tags. This does not "
                   "count as use of the entry. Exits 1 if the key is absent.",
        .operands = {{"KEY"}},
        .options = {JSON("print a JSON object, with exact numbers")},
        .stray_advice = "give one key at a time",
        .run = inspect_run,
    },
    {
        .name = "incr",
        .known_elsewhere_as = " increment decr ",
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
                     FIELD(idempotency_key), OPTION_TEXT},
                    JSON("print a JSON object"),
                    CLUSTER("use the fleet's counter, which is in Redis alone")},
        .stray_option = "by",
        .run = entry_incr,
    },
    {
        .name = "limit",
        .known_elsewhere_as = " throttle ",
        .summary = "ask a rate limiter",
        .details = "Takes permits from the limiter that KEY, the period and the algorithm name, "
                   "and prints what is left. Exits 0 if the request is admitted, and 1 if it is "
                   "refused, which takes nothing.",
        .operands = {{"KEY"}},
        .options = {{"rate", "N/DURATION", "N permits a period, such as 100/1m; required",
                     FIELD(rate), OPTION_TEXT},
                    {"algorithm", "ALGORITHM", "how permits come back; see below", FIELD(algorithm),
                     OPTION_TEXT},
                    {"burst", "N", "for gcra, the most at once; default the rate's N", FIELD(burst),
                     OPTION_COUNT},
                    {"cost", "N", "permits to take, all or none; default 1", FIELD(cost),
                     OPTION_COUNT},
                    {"idempotency-key", "ID",
                     "for 60 seconds after an admission, a repeat with this ID is admitted and "
                     "takes nothing",
                     FIELD(idempotency_key), OPTION_TEXT},
                    {"on-outage", "fail|admit|refuse",
                     "the answer when no primary gives one; default fail, which exits 3",
                     FIELD(on_outage), OPTION_TEXT},
                    {"peek", NULL, "give the answer, but take nothing", FIELD(peek), OPTION_SWITCH},
                    {"reset", NULL, "forget what has been taken; exit 1 if nothing had been",
                     FIELD(reset), OPTION_SWITCH},
                    JSON("print a JSON object"),
                    CLUSTER("use the fleet's limiter, which is in Redis alone")},
        .unattached = true,
        .conflict = limit_conflict,
        .glossary_heading = "Algorithms",
        .glossary = limit_glossary,
        .stray_option = "rate",
        .run = limit_run,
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
                     "kill the command, or stop waiting for another's, after this long; default, "
                     "or 0, no limit",
                     FIELD(timeout_ms), OPTION_TTL},
                    {"type",
                     "TYPE", "store the output as set would; output of another form is a failure",
                     FIELD(type), OPTION_TYPE},
                    CLUSTER("run it on one host, and share the output through Redis")},
        .unattached = true,
        .conflict = fetch_conflict,
        .glossary_heading = "Policies",
        .glossary = fetch_glossary,
        .warning = fetch_warning,
        .run = fetch_run,
    },
    {
        .name = "invalidate",
        .known_elsewhere_as = " purge ",
        .summary = "remove the entries that have any of these tags",
        .details = "Removes, in one atomic step, every entry of the namespace that has any of the "
                   "tags.",
        .operands = {{"TAG", WORD_REPEATS}},
        .options = {{"count", NULL,
                     "print how many entries were removed, which takes a pass over the cache",
                     FIELD(count), OPTION_SWITCH},
                    JSON("count them, and print a JSON object"),
                    CLUSTER("on every host, through Redis")},
        .run = invalidate_run,
    },
    {
        .name = "flush",
        .known_elsewhere_as = " clear flushall flushdb ",
        .summary = "empty a namespace, a prefix or the whole cache",
        .details = "Removes, in one atomic step, every entry of the namespace.",
        .options = {{"all", NULL, "empty every namespace; on a terminal, ask first", FIELD(all),
                     OPTION_SWITCH},
                    {"prefix", "PREFIX", "remove only the keys that begin with PREFIX",
                     FIELD(prefix), OPTION_TEXT},
                    {"yes", NULL, "with --all, do not ask", FIELD(yes), OPTION_SWITCH,
                     .letter = 'y'},
                    CLUSTER("on every host, through Redis")},
        .conflict = flush_conflict,
        .stray_option = "prefix",
        .warning = flush_warning,
        .run = flush_run,
    },
    {
        .name = "keys",
        .known_elsewhere_as = " ls list scan ",
        .summary = "list keys",
        .details = "Lists the namespace's keys, one a line, in no particular order. On a terminal "
                   "they are escaped. Elsewhere they are exact, except that a key that holds a "
                   "newline or a NUL, or begins with a double quote, is escaped and quoted.",
        .options = {{"prefix", "PREFIX", "only the keys that begin with PREFIX", FIELD(prefix),
                     OPTION_TEXT, WORD_MAY_BE_EMPTY},
                    {"tag", "TAG", "only the entries that have this tag", FIELD(tag), OPTION_TEXT},
                    {"long", NULL, "show each entry's size, age, TTL and tier too",
                     FIELD(long_form), OPTION_SWITCH, .letter = 'l'},
                    {"null", NULL,
                     "write exact keys that end in a NUL, for xargs -0; exit 1 if one is left out "
                     "for holding a NUL",
                     FIELD(null), OPTION_SWITCH, .letter = '0'},
                    JSON("print one JSON object a key")},
        .conflict = keys_conflict,
        .stray_option = "prefix",
        .warning = keys_warning,
        .run = keys_run,
    },
    {
        .name = "tags",
        .summary = "list tags",
        .details = "Lists the namespace's tags that are in use or have an invalidation on record, "
                   "by name: how many entries have each, and when it was last invalidated.",
        .options = {JSON("print one JSON object a tag")},
        .stray_advice = "`larder keys --tag` lists the keys that have a tag",
        .run = tags_run,
    },
    {
        .name = "namespaces",
        .known_elsewhere_as = " ns databases ",
        .summary = "list namespaces",
        .details =
            "Lists the namespaces that have entries, by name: how many, how many of those are "
            "on disk, and the size of their keys and values. It takes a pass over the cache.",
        .options = {{"all", NULL, "include the library's own, such as those of rate limiters",
                     FIELD(all), OPTION_SWITCH},
                    JSON("print one JSON object a namespace")},
        .ignores_namespace = true,
        .is_operator = true,
        .run = namespaces_run,
    },
    {
        .name = "export",
        .known_elsewhere_as = " dump backup ",
        .summary = "write entries as JSON Lines",
        .details =
            "Writes the entries of every namespace, or with -n of one, to standard output: "
            "one JSON object a line, with the key, value, type, expiry, tags and user flags. "
            "Writers carry on meanwhile.",
        .options = {{"prefix", "PREFIX", "only the keys that begin with PREFIX", FIELD(prefix),
                     OPTION_TEXT, WORD_MAY_BE_EMPTY},
                    {"tag", "TAG", "only the entries that have this tag", FIELD(tag), OPTION_TEXT},
                    {"include-no-disk", NULL,
                     "write the entries that were stored with --no-disk too",
                     FIELD(include_no_disk), OPTION_SWITCH}},
        .conflict = export_conflict,
        .stray_advice = "export writes to standard output, and chooses keys by --prefix",
        .run = export_run,
    },
    {
        .name = "import",
        .known_elsewhere_as = " load restore ",
        .summary = "store entries from JSON Lines",
        .details =
            "Stores the entries in FILE, or else standard input, each in its own namespace, or "
            "with -n all in one. A line that fails is named and the rest go ahead. Exits 1 if an "
            "entry or a line was over a limit, 2 if a line was malformed, and 3 if the primary or "
            "the input failed.",
        .operands = {{"FILE", WORD_OPTIONAL}},
        .options = {JSON("print the summary as a JSON object")},
        .stray_advice = "give one file, or join several with cat",
        .run = import_run,
    },
    {
        .name = "stats",
        .known_elsewhere_as = " info status ",
        .summary = "show statistics",
        .details = "Shows statistics for the whole cache, summed over all workers. This "
                   "command's own handle is subtracted from `workers`.",
        .options = {JSON("print a JSON object, with exact numbers")},
        .glossary_heading = "Statistics",
        .glossary = stats_glossary,
        .is_operator = true,
        .ignores_namespace = true,
        .stray_advice = "stats covers the whole cache; see `larder namespaces`",
        .run = stats_run,
    },
    {
        .name = "top",
        .known_elsewhere_as = " monitor watch ",
        .summary = "watch the cache live",
        .details = "Shows the hit rate and operations a second with their history, memory and disk "
                   "use, evictions, namespaces and workers. Space pauses and q quits. If the "
                   "primary goes away, it waits for the next.",
        .options = {{"interval", "DURATION", "the time between frames, from 10ms; default 1s",
                     FIELD(interval_ms), OPTION_DURATION},
                    {"frames", "N", "stop after this many", FIELD(frames), OPTION_COUNT},
                    JSON("print one JSON object a frame, which needs no terminal")},
        .unattached = true,
        .conflict = top_conflict,
        .ignores_namespace = true,
        .stray_option = "interval",
        .run = top_run,
    },
    {
        .name = "metrics",
        .known_elsewhere_as = " prometheus ",
        .summary = "print statistics for Prometheus",
        .details = "Prints every statistic of `larder stats` in the Prometheus text format, in "
                   "bytes and seconds.",
        .options = {{"label", "NAME=VALUE", "add a label to every sample; may be repeated",
                     FIELD(labels), OPTION_LIST, WORD_REPEATS},
                    {"namespaces", NULL,
                     "add the size of each namespace, which takes a pass over memory",
                     FIELD(namespaces), OPTION_SWITCH}},
        .conflict = metrics_conflict,
        .is_operator = true,
        .ignores_namespace = true,
        .run = metrics_run,
    },
    {
        .name = "snapshot",
        .known_elsewhere_as = " save ",
        .summary = "save the cache to disk now",
        .details = "Writes a snapshot while the cache goes on serving. A primary starts from it, "
                   "less what has changed since, if this one crashes and its memory is lost too.",
        .is_operator = true,
        .ignores_namespace = true,
        .run = serve_snapshot,
    },
    {
        .name = "check",
        .known_elsewhere_as = " verify fsck ",
        .summary = "verify memory and disk",
        .details = "Verifies the files in the cache directory and, if a primary is running, its "
                   "memory. Changes nothing. Names each damaged file, and then exits 3.",
        .options = {JSON("print a JSON object")},
        .unattached = true,
        .ignores_namespace = true,
        .run = check_run,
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
