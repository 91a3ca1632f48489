/* A call of one of the scripts: first its keys, then its operation, then its arguments. */
#ifndef REDIS_REQUEST_H
#define REDIS_REQUEST_H

#include "redis/connection.h"

/* A flush of this namespace is a flush of them all. */
#define EVERY_NAMESPACE "larder.all"

enum script {
    SCRIPT_SPACE,
    SCRIPT_LIMIT,
    SCRIPT_ANNOUNCE
};

struct request {
    const struct settings *settings;
    const char *ns;
    enum script script;
    struct command command;
    size_t operation; /* its place among the words */
    char key_count[24];
};

/* Adds the keys that every call of that script has. */
void request_begin(struct request *request, const struct settings *settings, enum script script,
                   const char *ns);

void request_key(struct request *request, const char *kind, const void *name, size_t name_len);
void request_operation(struct request *request, const char *operation);

/* The same for an operation that may publish a change. */
void request_change(struct request *request, const char *operation);

/*
 * Loads the script and announces the namespace if need be, and frees the command. The reply is no
 * error; with NULL, the connection says what went wrong.
 */
redisReply *request_send(struct request *request, struct connection *connection);

#endif
