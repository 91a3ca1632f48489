#include "redis/connection.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "redis/lookup.h"

#define RECEIVE_SIZE 16384

int64_t timer_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

bool connection_fail(struct connection *connection, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(connection->trouble, sizeof connection->trouble, format, args);
    va_end(args);
    return false;
}

static bool fail_errno(struct connection *connection, int code)
{
    char scratch[128];
    return connection_fail(connection, "%s", strerror_r(code, scratch, sizeof scratch));
}

/* ---- Forking -------------------------------------------------------------------------------- */

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static LIST_HEAD(, connection) all = LIST_HEAD_INITIALIZER(all);

static void lock_only(void)
{
    pthread_mutex_lock(&mutex);
}

void connections_unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

/* A child that kept a socket would take its parent's replies, and hide its death from a waiter. */
static void close_in_child(void)
{
    struct connection *connection;
    LIST_FOREACH (connection, &all, of_all) {
        if (connection->fd >= 0)
            close(connection->fd);
        connection->fd = -1;
    }
    connections_unlock();
}

static void watch_forks(void)
{
    pthread_atfork(lock_only, connections_unlock, close_in_child);
}

void connections_lock(void)
{
    pthread_once(&once, watch_forks);
    lock_only();
}

struct connection *connection_new(const struct watch *watch)
{
    struct connection *connection = malloc(sizeof *connection);
    if (connection == NULL)
        return NULL;
    *connection = (struct connection){.fd = -1, .watch = watch};
    connections_lock();
    LIST_INSERT_HEAD(&all, connection, of_all);
    connections_unlock();
    return connection;
}

void connection_hang_up(struct connection *connection)
{
    connections_lock();
    if (connection->fd >= 0)
        close(connection->fd);
    connection->fd = -1;
    connections_unlock();
    if (connection->reader != NULL)
        redisReaderFree(connection->reader);
    connection->reader = NULL;
}

void connection_free(struct connection *connection)
{
    if (connection == NULL)
        return;
    connection_hang_up(connection);
    connections_lock();
    LIST_REMOVE(connection, of_all);
    connections_unlock();
    free(connection);
}

/* ---- Calling -------------------------------------------------------------------------------- */

static bool await(struct connection *connection, short events, int64_t deadline_ms)
{
    const struct watch *watch = connection->watch;
    struct pollfd watched[] = {{connection->fd, events}, {watch ? watch->stop_fd : -1, POLLIN}};
    for (;;) {
        int64_t left_ms = deadline_ms - timer_ms();
        int64_t most_ms = watch != NULL ? TICK_MS : INT32_MAX;
        /* One last look, in case it is this process that was held up. */
        int ready = poll(watched, 2,
                         (int)(left_ms < 0         ? 0
                               : left_ms < most_ms ? left_ms
                                                   : most_ms));
        if (ready < 0 && errno != EINTR)
            return fail_errno(connection, errno);
        if (ready > 0)
            return watched[1].revents == 0 ||
                   connection_fail(connection, "the primary is stopping");
        if (ready == 0 && left_ms <= 0)
            return connection_fail(connection, "it did not answer in time");
        if (watch != NULL)
            watch->tick(watch->arg);
    }
}

static bool send_all(struct connection *connection, const char *bytes, size_t len,
                     int64_t deadline_ms)
{
    while (len > 0) {
        ssize_t sent = send(connection->fd, bytes, len, MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            return fail_errno(connection, errno);
        if (sent < 0 && !await(connection, POLLOUT, deadline_ms))
            return false;
        bytes += sent > 0 ? sent : 0;
        len -= sent > 0 ? (size_t)sent : 0;
    }
    return true;
}

static bool receive(struct connection *connection, int64_t deadline_ms, void **reply)
{
    char bytes[RECEIVE_SIZE];
    while (*reply == NULL) {
        if (!await(connection, POLLIN, deadline_ms))
            return false;
        ssize_t got = recv(connection->fd, bytes, sizeof bytes, 0);
        if (got == 0)
            return connection_fail(connection, "it hung up");
        if (got < 0 && errno != EAGAIN && errno != EINTR)
            return fail_errno(connection, errno);
        if (got > 0 && (redisReaderFeed(connection->reader, bytes, (size_t)got) != REDIS_OK ||
                        redisReaderGetReply(connection->reader, reply) != REDIS_OK))
            return connection_fail(connection, "%s", connection->reader->errstr);
    }
    return true;
}

redisReply *connection_call(struct connection *connection, const struct command *command,
                            int64_t timeout_ms)
{
    int64_t deadline_ms = timer_ms() + timeout_ms;
    char *bytes = NULL;
    void *reply = NULL;
    long long len = command->is_spoilt ? -1
                                       : redisFormatCommandArgv(&bytes, (int)command->count,
                                                                command->words, command->lens);
    connection->was_sent = len > 0 ? send_all(connection, bytes, (size_t)len, deadline_ms)
                                   : connection_fail(connection, "out of memory");
    redisFreeCommand(bytes);
    if (!connection->was_sent || !receive(connection, deadline_ms, &reply))
        connection_hang_up(connection);
    return reply;
}

/* ---- Connecting ----------------------------------------------------------------------------- */

static bool connect_to(struct connection *connection, const struct sockaddr *address,
                       socklen_t size, int64_t deadline_ms)
{
    connection_hang_up(connection);
    connections_lock();
    connection->fd = socket(address->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int code = errno;
    connections_unlock();
    if (connection->fd < 0)
        return fail_errno(connection, code);
    if (address->sa_family != AF_UNIX) {
        setsockopt(connection->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        setsockopt(connection->fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    }
    code = connect(connection->fd, address, size) == 0 ? 0 : errno;
    if (code == EINPROGRESS || code == EINTR) {
        if (!await(connection, POLLOUT, deadline_ms))
            return false;
        getsockopt(connection->fd, SOL_SOCKET, SO_ERROR, &code, &(socklen_t){sizeof code});
    }
    return code == 0 || fail_errno(connection, code);
}

/* NULL on failure. */
static const struct addrinfo *await_addresses(struct connection *connection, struct lookup *lookup,
                                              int64_t deadline_ms)
{
    const struct watch *watch = connection->watch;
    const struct addrinfo *found;
    int code;
    while ((code = lookup_wait(lookup, timer_ms() + TICK_MS, &found)) == EAI_INPROGRESS &&
           timer_ms() < deadline_ms) {
        if (watch != NULL && poll(&(struct pollfd){watch->stop_fd, POLLIN}, 1, 0) > 0)
            break;
        if (watch != NULL)
            watch->tick(watch->arg);
    }
    if (code != 0)
        connection_fail(connection, "%s",
                        code == EAI_INPROGRESS ? "its name was not found in time"
                                               : gai_strerror(code));
    return found;
}

static bool reach(struct connection *connection, const struct settings *settings)
{
    int64_t deadline_ms = timer_ms() + settings->connect_timeout_ms;
    if (settings->path[0] != '\0') {
        struct sockaddr_un address = {.sun_family = AF_UNIX};
        memcpy(address.sun_path, settings->path, sizeof address.sun_path);
        return connect_to(connection, (struct sockaddr *)&address, sizeof address, deadline_ms);
    }

    struct lookup *lookup = lookup_start(settings);
    if (lookup == NULL)
        return connection_fail(connection, "there is no memory or thread to look its name up");
    bool is_connected = false;
    for (const struct addrinfo *next = await_addresses(connection, lookup, deadline_ms);
         next != NULL && !is_connected; next = next->ai_next) {
        /* An address that swallows packets leaves half the time to those after it. */
        int64_t spared_ms = next->ai_next != NULL ? (deadline_ms - timer_ms()) / 2 : 0;
        is_connected =
            connect_to(connection, next->ai_addr, next->ai_addrlen, deadline_ms - spared_ms);
    }
    lookup_drop(lookup);
    return is_connected;
}

/* `words` ends with a NULL. */
static redisReply *say(struct connection *connection, const struct settings *settings,
                       const char *const *words)
{
    struct command command = {0};
    while (*words != NULL)
        command_add_text(&command, *words++);
    redisReply *reply = connection_call(connection, &command, settings->command_timeout_ms);
    command_free(&command);
    return reply;
}

/* Frees the reply. */
static bool expect_success(struct connection *connection, redisReply *reply)
{
    bool succeeded = reply != NULL && reply->type != REDIS_REPLY_ERROR;
    if (reply != NULL && !succeeded)
        connection_fail(connection, "%s", reply->str);
    freeReplyObject(reply);
    return succeeded;
}

static bool log_in(struct connection *connection, const struct settings *settings)
{
    bool has_user = settings->user[0] != '\0';
    if (!has_user && settings->password[0] == '\0')
        return true;
    redisReply *reply = say(connection, settings,
                            (const char *[]){"AUTH", has_user ? settings->user : settings->password,
                                             has_user ? settings->password : NULL, NULL});
    /* Its own words might quote the arguments. */
    return expect_success(connection, reply) ||
           (connection->fd >= 0 && connection_fail(connection, "it refused the user or password"));
}

static bool learn_ids(struct connection *connection, const struct settings *settings)
{
    redisReply *reply = say(connection, settings, (const char *[]){"INFO", "server", NULL});
    const char *field =
        reply != NULL && reply->type == REDIS_REPLY_STRING ? strstr(reply->str, "\nrun_id:") : NULL;
    bool has_run_id = field != NULL && sscanf(field, "\nrun_id:%63s", connection->run_id) == 1;
    if (!expect_success(connection, reply))
        return false;
    if (!has_run_id)
        return connection_fail(connection, "INFO gives no run_id, so a restart would go unnoticed");

    reply = say(connection, settings, (const char *[]){"CLIENT", "ID", NULL});
    snprintf(connection->client_id, sizeof connection->client_id, "%lld",
             reply != NULL && reply->type == REDIS_REPLY_INTEGER ? reply->integer : 0);
    freeReplyObject(reply);
    return connection->fd >= 0;
}

static bool greet(struct connection *connection, const struct settings *settings)
{
    if ((connection->reader = redisReaderCreate()) == NULL)
        return connection_fail(connection, "out of memory");
    const char *select[] = {"SELECT", settings->database, NULL};
    return log_in(connection, settings) &&
           (settings->database[0] == '\0' ||
            expect_success(connection, say(connection, settings, select))) &&
           learn_ids(connection, settings);
}

bool connection_ensure(struct connection *connection, const struct settings *settings)
{
    /* A command is never sent twice, so it must not be sent to a server that has gone. */
    bool is_open = connection->fd >= 0 && poll(&(struct pollfd){connection->fd, POLLIN}, 1, 0) <= 0;
    if (!is_open && !(reach(connection, settings) && greet(connection, settings)))
        connection_hang_up(connection);
    connection->was_sent = false;
    return connection->fd >= 0;
}
