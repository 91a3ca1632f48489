/*
 * The table of commands, from which dispatch, parsing and help all follow. A new option is a row
 * in command.c and a field of struct invocation; a new command is a row and a function.
 */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <larder/primary.h>

#include "report.h"

struct words {
    const char **items;
    size_t count;
};

/* A parsed command line. Its strings point into argv. */
struct invocation {
    const struct command *command; /* NULL only with `help` or `version` */
    struct words operands;         /* a NULL follows the last */
    size_t operands_before_dashes;

    const char *dir;
    const char *ns;
    bool help;
    bool version;

    bool all;
    bool count;
    bool detach;
    bool discard;
    bool json;
    bool memory_only;
    bool no_disk;
    int64_t by;
    int64_t stale_if_error_ms;
    int64_t timeout_ms;
    int64_t ttl_ms;
    const char *idempotency_key;
    const char *policy;
    const char *prefix;
    const char *tag;
    struct words tags;
    larder_config config;
};

/* What an option's value is, and so the type of its field in struct invocation. */
enum option_type {
    OPTION_SWITCH,  /* bool */
    OPTION_TEXT,    /* const char * */
    OPTION_LIST,    /* struct words; only `tags` has storage */
    OPTION_INTEGER, /* int64_t */
    OPTION_TTL,     /* int64_t: a duration, or LARDER_NEVER */
    OPTION_SETTING  /* larder_config */
};

enum word_trait {
    WORD_OPTIONAL = 1, /* for operands; options always are */
    WORD_REPEATS = 2,
    WORD_MAY_BE_EMPTY = 4,
    WORD_AFTER_DASHES = 8 /* for the words of another program, whose options are not ours */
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

enum {
    COMMAND_MAX_OPERANDS = 2,
    COMMAND_MAX_OPTIONS = 8
};

/* `cache` is NULL for a command that is `unattached`. */
typedef enum outcome command_fn(const struct invocation *call, larder *cache);

/* Both arrays end at the first row with no name. */
struct command {
    const char *name;
    const char *summary;
    const char *details;
    struct command_operand operands[COMMAND_MAX_OPERANDS + 1];
    struct command_option options[COMMAND_MAX_OPTIONS + 1];
    bool takes_settings; /* the library's settings are options too */
    bool unattached;     /* runs without a primary */
    /* Optional: what is wrong with this combination of options, or NULL. */
    const char *(*conflict)(const struct invocation *call);
    void (*more_help)(void); /* optional */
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
