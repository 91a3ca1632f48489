/* Real Redis servers in the sandbox, each with a connection of the test's own. */
#ifndef TESTS_REDIS_SERVER_H
#define TESTS_REDIS_SERVER_H

#include <hiredis.h>

#include "support/fixture.h"

#define SERVER_SOCKET "redis.sock"

/* ---- The one that every fleet's test has, on a Unix socket ---------------------------------- */

extern pid_t server_pid;

/* Returns once it answers. It loads the dump that an earlier SAVE left. */
void server_start(void);
void server_kill(void);

/* Has it listen on a free port of the loopback address too. */
int server_listen(void);

/* hiredis's format. A string, number or error as text, and an array as its elements and spaces. */
const char *ask(const char *format, ...);
long long ask_number(const char *format, ...);

/* A further connection, for redisFree(). */
redisContext *server_connect(void);

/* ---- Others, on the loopback address -------------------------------------------------------- */

struct node {
    pid_t pid;
    int port; /* kept from other programs until the test ends, as is the port 10,000 above it */
    redisContext *own;
};

/* `config` is lines of a configuration file, in which each PORT stands for the node's. */
struct node *node_start(const char *config);
struct node *sentinel_start(const char *config);

const char *tell(struct node *node, const char *format, ...);

/* Returns once it has the master's data. */
void node_follow(struct node *replica, struct node *master);

/* Gives a Cluster's node the slots from `from` up to `to`, which is not one of them. */
void node_add_slots(struct node *node, int from, int to);

/* Closes the test's connections to all of them. */
void servers_forget(void);

#endif
