/* A real Redis in the sandbox, and a connection of the test's own to it. */
#ifndef TESTS_REDIS_SERVER_H
#define TESTS_REDIS_SERVER_H

#include <hiredis.h>

#include "support/fixture.h"

#define SERVER_SOCKET "redis.sock"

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

void server_forget(void);

#endif
