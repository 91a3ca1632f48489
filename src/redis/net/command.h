/* Putting a command together. Running out of memory is remembered, and fails the command later. */
#ifndef REDIS_NET_COMMAND_H
#define REDIS_NET_COMMAND_H

#include "redis/settings.h"

/* All zero is empty. */
struct command {
    const char **words;
    size_t *lens;
    char **owned; /* for each word: itself if it is to be freed, or NULL */
    size_t count;
    size_t capacity;
    bool is_spoilt;
    int64_t blocks_ms;  /* for how long Redis may rightly keep its reply back */
    size_t run_id_word; /* unless 0, the word that is to be the run id of the server that gets it */
};

#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* These four borrow. */
void command_add(struct command *command, const void *bytes, size_t len);
void command_add_text(struct command *command, const char *text);
void command_add_texts(struct command *command, const char *const *words);
void command_replace(struct command *command, size_t index, const char *text);

void command_add_number(struct command *command, int64_t number);

/*
 * PREFIX:{NS}:KIND and then `name`. The braces put a namespace in one hash slot. A NULL `ns` is the
 * slot that lists the namespaces.
 */
void command_add_key(struct command *command, const struct settings *settings, const char *ns,
                     const char *kind, const void *name, size_t name_len);

/* The hash slot of those keys. */
unsigned slot_of(const char *ns);

/* Each tag, and a NUL after it. */
void command_add_tags(struct command *command, const char *const *tags, size_t count);

void command_free(struct command *command);

#endif
