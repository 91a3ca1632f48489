/* A call of one of the scripts: first its keys, then its operation, then its arguments. */
#ifndef REDIS_NET_SCRIPT_H
#define REDIS_NET_SCRIPT_H

#include "redis/net/link.h"

/* A flush of this namespace is a flush of them all. */
#define EVERY_NAMESPACE "larder.all"

/* Each is a file of scripts/. */
enum script {
    SCRIPT_ANNOUNCE,
    SCRIPT_INCR,
    SCRIPT_LAYER,
    SCRIPT_LIMIT,
    SCRIPT_REMOVAL
};

struct request {
    struct link *link;
    const char *ns;
    enum script script;
    struct command command;
    size_t operation; /* its place among the words */
    char key_count[24];
    /* It has gone ahead, and the relay has to announce the namespace when it can. */
    bool is_unannounced;
};

/* Adds the keys that every call of that script has. `ns` is NULL for SCRIPT_ANNOUNCE. */
void request_begin(struct request *request, struct link *link, enum script script, const char *ns);

void request_key(struct request *request, const char *kind, const void *name, size_t name_len);

/* Ends the keys. `operation` is NULL for SCRIPT_ANNOUNCE. */
void request_operation(struct request *request, const char *operation);

/* As link_call(). It loads the script and announces the namespace if need be, and frees the
 * command. */
redisReply *request_send(struct request *request, unsigned types);

#endif
