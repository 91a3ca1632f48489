/*
 * The table of commands, from which dispatch, parsing, help, the manual page and completion all
 * follow. A new option is a row in command_table.c and a field of struct invocation; a new command
 * is a row and a function.
 */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <larder/redis.h>

#include "io/report.h"

struct words {
    const char **items;
    size_t count;
};

static inline void words_append(struct words *words, const char *word)
{
    words->items[words->count++] = word;
}

enum {
    COMMAND_MAX_OPERANDS = 2,
    COMMAND_MAX_OPTIONS = 12,
    COMMAND_MAX_ACCEPTED = 64 /* with the settings and the common options */
};

/* A parsed command line. Its strings point into argv, or into `from_file`. */
struct invocation {
    const struct command *command; /* NULL only with `help` or `version` */
    struct words operands;         /* a NULL follows the last */
    size_t operands_before_dashes;
    bool given[COMMAND_MAX_ACCEPTED]; /* on the command line, by index in command_option_at() */
    struct config_setting *from_file;

    const char *dir;
    const char *ns;
    bool help;
    bool version;

    bool all;
    bool cluster;
    bool count;
    bool detach;
    bool discard;
    bool include_no_disk;
    bool json;
    bool long_form;
    bool memory_only;
    bool namespaces;
    bool no_disk;
    bool null;
    bool peek;
    bool reset;
    bool yes;
    int64_t burst;
    int64_t by;
    int64_t cost;
    int64_t frames;
    int64_t interval_ms;
    int64_t stale_if_error_ms;
    int64_t timeout_ms;
    int64_t ttl_ms;
    const char *algorithm;
    const char *config_path;
    const char *idempotency_key;
    const char *on_outage;
    const char *policy;
    const char *prefix;
    const char *rate;
    const char *tag;
    larder_type type;
    struct words labels;
    struct words tags;
    larder_config config;
    larder_redis_config redis_config;

    larder_redis *redis; /* with --cluster, for a command that is attached; else NULL */
};

/* What an option's value is, and so the type of its field in struct invocation. */
enum option_type {
    OPTION_SWITCH,   /* bool */
    OPTION_TEXT,     /* const char * */
    OPTION_LIST,     /* struct words; arguments_parse() provides the storage */
    OPTION_INTEGER,  /* int64_t */
    OPTION_COUNT,    /* int64_t: 1 or more */
    OPTION_DURATION, /* int64_t */
    OPTION_TTL,      /* int64_t: a duration, or LARDER_NEVER */
    OPTION_TYPE,     /* larder_type */
    OPTION_SETTING,  /* larder_config */
    OPTION_REDIS     /* larder_redis_config */
};

enum word_trait {
    WORD_OPTIONAL = 1, /* for operands; options always are */
    WORD_REPEATS = 2,
    WORD_MAY_BE_EMPTY = 4,
    WORD_AFTER_DASHES = 8, /* for the words of another program, whose options are not ours */
    WORD_FLAG_ONLY = 16    /* not a setting of the configuration file */
};

/* Options may precede the command, so a name takes a value in every command or in none. */
struct command_option {
    const char *name;
    const char *argument; /* NULL for a switch */
    const char *help;
    size_t offset; /* in struct invocation */
    enum option_type type;
    unsigned traits;
    char letter;
};

struct command_operand {
    const char *name;
    unsigned traits;
};

struct term {
    const char *name;
    const char *help;
};

/* The terms that a command's help explains, from index 0. After the last, the name is NULL. */
typedef struct term glossary_fn(size_t index);

/* `cache` is NULL for a command that is `unattached`. */
typedef enum outcome command_fn(const struct invocation *call, larder *cache);

/* Both arrays end at the first row with no name. */
struct command {
    const char *name;
    const char *summary;
    const char *details;
    const char *known_elsewhere_as; /* optional: names, between spaces, that suggest this one */
    struct command_operand operands[COMMAND_MAX_OPERANDS + 1];
    struct command_option options[COMMAND_MAX_OPTIONS + 1];
    /* Both optional, for an argument too many: the option that it may be meant for, else advice. */
    const char *stray_option;
    const char *stray_advice;
    bool ignores_namespace;
    bool takes_settings; /* the library's settings are options too */
    bool unattached;     /* runs without a primary */
    bool is_operator;    /* attaches even when every worker's place is taken */
    /* Optional: what is wrong with this combination of options, or NULL. */
    const char *(*conflict)(const struct invocation *call);
    /* Optional: which option has no effect in this combination and why, or NULL. */
    const char *(*warning)(const struct invocation *call);
    const char *glossary_heading;
    glossary_fn *glossary; /* optional */
    command_fn *run;
};

/* From index 0; NULL after the last. */
const struct command *command_at(size_t index);

/* NULL, after a report, if there is no such command. */
const struct command *command_find(const char *name);

/*
 * The options that `command` accepts, from index 0: its own, its settings, then those common to all
 * commands. With a NULL command, only the common ones. Returns false after the last.
 */
bool command_option_at(const struct command *command, size_t index, struct command_option *option);

#endif
