/*
 * One connection to Redis.
 *
 * hiredis encodes commands and decodes replies, but the socket is ours: its own raise SIGPIPE, leak
 * across exec, and time each system call where we need to time the whole command.
 */
#ifndef REDIS_CONNECTION_H
#define REDIS_CONNECTION_H

#include <bsd/sys/queue.h>
#include <hiredis.h>

#include "redis/command.h"

/* For a connection whose owner has other duties while it waits. */
struct watch {
    int stop_fd; /* a wait fails once this is readable */
    void (*tick)(void *arg);
    void *arg;
};

#define TICK_MS 50
#define TROUBLE_SIZE 200

struct connection {
    int fd; /* -1 when it is closed, as it is in a forked child */
    redisReader *reader;
    const struct watch *watch;  /* or NULL */
    char run_id[64];            /* names this run of the server */
    char client_id[24];         /* "0" if the server does not say */
    char trouble[TROUBLE_SIZE]; /* why the last call failed */
    bool was_sent;              /* and whether Redis may have run it all the same */
    LIST_ENTRY(connection) of_all;
    SLIST_ENTRY(connection) of_idle;
};

int64_t timer_ms(void);

/* One lock for every list of connections. It is held across fork(). */
void connections_lock(void);
void connections_unlock(void);

/* A closed one, or NULL without memory. */
struct connection *connection_new(const struct watch *watch);
void connection_free(struct connection *connection);

/* Connects and logs in, unless it is open and the server has not hung up since its last use. */
bool connection_ensure(struct connection *connection, const struct settings *settings);
void connection_hang_up(struct connection *connection);

/* A reply for freeReplyObject(), which may be an error; or NULL, and the connection is closed. */
redisReply *connection_call(struct connection *connection, const struct command *command,
                            int64_t timeout_ms);

/* Says what went wrong, and returns false. */
bool connection_fail(struct connection *connection, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* An element of an array that is of that type, or else NULL. `array` may be NULL. */
static inline const redisReply *element_of(const redisReply *array, size_t index, int type)
{
    return array != NULL && array->type == REDIS_REPLY_ARRAY && index < array->elements &&
                   array->element[index]->type == type
               ? array->element[index]
               : NULL;
}

#endif
