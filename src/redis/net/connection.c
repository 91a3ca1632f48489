#include "redis/net/connection.h"

#include <stdio.h>
#include <stdlib.h>

#include "redis/clock.h"

#define RECEIVE_SIZE 16384

struct connection *connection_new(const struct settings *settings,
                                  struct tls_credentials *credentials, const struct waiter *waiter)
{
    struct connection *connection = malloc(sizeof *connection);
    if (connection != NULL)
        *connection = (struct connection){settings, credentials,
                                          .socket = socket_make(waiter, &connection->failure)};
    return connection;
}

void connection_hang_up(struct connection *connection)
{
    socket_close(&connection->socket);
    tls_close(connection->tls);
    if (connection->reader != NULL)
        redisReaderFree(connection->reader);
    connection->tls = NULL;
    connection->reader = NULL;
    connection->is_parked = false;
}

void connection_free(struct connection *connection)
{
    if (connection != NULL)
        connection_hang_up(connection);
    free(connection);
}

/* ---- Calling -------------------------------------------------------------------------------- */

static bool send_command(struct connection *connection, const struct command *command,
                         int64_t deadline_ms)
{
    char *bytes = NULL;
    long long len = command->is_spoilt ? -1
                                       : redisFormatCommandArgv(&bytes, (int)command->count,
                                                                command->words, command->lens);
    bool is_sent = len <= 0 ? fail(&connection->failure, "out of memory")
                   : connection->tls != NULL
                       ? tls_send(connection->tls, bytes, (size_t)len, deadline_ms)
                       : socket_send(&connection->socket, bytes, (size_t)len, deadline_ms);
    redisFreeCommand(bytes);
    return is_sent;
}

static redisReply *receive(struct connection *connection, int64_t deadline_ms)
{
    char bytes[RECEIVE_SIZE];
    void *reply = NULL;
    while (reply == NULL) {
        size_t got = connection->tls != NULL
                         ? tls_receive(connection->tls, bytes, sizeof bytes, deadline_ms)
                         : socket_receive(&connection->socket, bytes, sizeof bytes, deadline_ms);
        if (got == 0)
            return NULL;
        if (redisReaderFeed(connection->reader, bytes, got) != REDIS_OK ||
            redisReaderGetReply(connection->reader, &reply) != REDIS_OK) {
            fail(&connection->failure, "%s", connection->reader->errstr);
            return NULL;
        }
    }
    return reply;
}

/* A server that hangs up may first say why, as it does at `maxclients`. */
static void read_last_words(struct connection *connection)
{
    struct failure failure = connection->failure;
    redisReply *reply = receive(connection, 0);
    if (reply != NULL && reply->type == REDIS_REPLY_ERROR)
        fail(&connection->failure, "%s", reply->str);
    else if (!starts_with(connection->failure.text, "TLS failed"))
        connection->failure = failure;
    freeReplyObject(reply);
}

redisReply *connection_call(struct connection *connection, const struct command *command)
{
    int64_t deadline_ms =
        monotonic_ms() + command->blocks_ms + connection->settings->command_timeout_ms;
    connection->was_sent = send_command(connection, command, deadline_ms);
    redisReply *reply = connection->was_sent ? receive(connection, deadline_ms) : NULL;
    if (!connection->was_sent)
        read_last_words(connection);
    if (reply == NULL)
        connection_hang_up(connection);
    return reply;
}

redisReply *connection_ask(struct connection *connection, const char *const *words)
{
    struct command command = {0};
    command_add_texts(&command, words);
    redisReply *reply = connection_call(connection, &command);
    command_free(&command);
    if (reply == NULL || reply->type != REDIS_REPLY_ERROR)
        return reply;
    fail(&connection->failure, "%s", reply->str);
    freeReplyObject(reply);
    return NULL;
}

bool connection_park(struct connection *connection, const struct command *command)
{
    connection->is_parked = send_command(connection, command,
                                         monotonic_ms() + connection->settings->command_timeout_ms);
    if (!connection->is_parked)
        connection_hang_up(connection);
    return connection->is_parked;
}

/* ---- Connecting ----------------------------------------------------------------------------- */

static bool tell(struct connection *connection, const char *const *words)
{
    redisReply *reply = connection_ask(connection, words);
    bool is_done = reply != NULL;
    freeReplyObject(reply);
    return is_done;
}

static bool log_in(struct connection *connection, const char *user, const char *password)
{
    struct failure *failure = &connection->failure;
    bool has_user = user[0] != '\0';
    if ((!has_user && password[0] == '\0') ||
        tell(connection, WORDS("AUTH", has_user ? user : password, has_user ? password : NULL)))
        return true;
    if (starts_with(failure->text, "WRONGPASS"))
        return fail(failure, "it refused the user or password (WRONGPASS)");
    /* This is the one error of Redis's that quotes the arguments. */
    if (strstr(failure->text, "unknown command") != NULL)
        return fail(failure, "it does not know the command AUTH");
    return false;
}

static bool greet_sentinel(struct connection *connection)
{
    const struct settings *settings = connection->settings;
    if (settings->sentinel_password[0] != '\0')
        return log_in(connection, "", settings->sentinel_password);
    if (tell(connection, WORDS("PING")))
        return true;
    return starts_with(connection->failure.text, "NOAUTH") && settings->password[0] != '\0' &&
           log_in(connection, settings->user, settings->password);
}

static bool learn_kind(struct connection *connection)
{
    redisReply *reply = connection_ask(connection, WORDS("INFO", "server"));
    if (reply == NULL)
        return false;
    const char *info = reply->type == REDIS_REPLY_STRING ? reply->str : "";
    const char *field = strstr(info, "\nrun_id:");
    bool has_run_id = field != NULL && sscanf(field, "\nrun_id:%63s", connection->run_id) == 1;
    /* The field is redis_mode or server_mode. */
    bool is_sentinel = strstr(info, "_mode:sentinel") != NULL;
    connection->is_in_cluster = strstr(info, "_mode:cluster") != NULL;
    freeReplyObject(reply);
    if (is_sentinel)
        return fail(&connection->failure,
                    "it is a Sentinel: use redis+sentinel://HOST:PORT/MASTER");
    return has_run_id ||
           fail(&connection->failure, "INFO gives no run_id, so a restart would go unnoticed");
}

/* A Sentinel's word may be out of date. */
static bool check_role(struct connection *connection)
{
    redisReply *reply = connection_ask(connection, WORDS("INFO", "replication"));
    if (reply == NULL)
        return false;
    bool is_master = reply->type == REDIS_REPLY_STRING && strstr(reply->str, "role:master") != NULL;
    freeReplyObject(reply);
    return is_master || fail(&connection->failure, "it is a replica");
}

static bool learn_client_id(struct connection *connection)
{
    redisReply *reply = connection_ask(connection, WORDS("CLIENT", "ID"));
    snprintf(connection->client_id, sizeof connection->client_id, "%lld",
             reply != NULL && reply->type == REDIS_REPLY_INTEGER ? reply->integer : 0);
    freeReplyObject(reply);
    return connection->reader != NULL;
}

static bool greet_server(struct connection *connection)
{
    const struct settings *settings = connection->settings;
    bool selects = settings->database[0] != '\0' && strcmp(settings->database, "0") != 0;
    return log_in(connection, settings->user, settings->password) && learn_kind(connection) &&
           (!uses_sentinel(settings) || check_role(connection)) &&
           (!selects || tell(connection, WORDS("SELECT", settings->database))) &&
           learn_client_id(connection);
}

static bool greet(struct connection *connection, enum peer peer, int64_t deadline_ms)
{
    const struct settings *settings = connection->settings;
    struct failure *failure = &connection->failure;
    if (settings->uses_tls) {
        connection->tls = tls_open(&connection->socket, settings, connection->credentials,
                                   connection->endpoint.host, deadline_ms);
        if (connection->tls == NULL)
            return false;
    }
    if ((connection->reader = redisReaderCreate()) == NULL)
        return fail(failure, "out of memory");
    if (peer == PEER_SENTINEL ? greet_sentinel(connection) : greet_server(connection))
        return true;
    bool was_dropped = strstr(failure->text, "hung up") != NULL ||
                       strstr(failure->text, "reset") != NULL ||
                       strstr(failure->text, "Protocol error") != NULL;
    if (was_dropped && settings->path[0] == '\0')
        fail(failure, "%s; does it expect %s?", failure->text,
             settings->uses_tls ? "another client certificate" : "TLS, by rediss://");
    return false;
}

bool connection_is_usable(const struct connection *connection)
{
    return connection->reader != NULL && socket_is_quiet(&connection->socket);
}

bool connection_ensure(struct connection *connection, const struct endpoint *endpoint,
                       enum peer peer)
{
    /* A command is never sent twice, so it must not be sent to a server that has gone. */
    if (endpoint_equals(&connection->endpoint, endpoint) && connection_is_usable(connection))
        return true;
    const struct settings *settings = connection->settings;
    int64_t deadline_ms = monotonic_ms() + settings->connect_timeout_ms;
    connection_hang_up(connection);
    connection->endpoint = *endpoint;
    bool is_reached = socket_connect(&connection->socket, endpoint, settings->path, deadline_ms);
    if (is_reached && greet(connection, peer, deadline_ms))
        return true;
    /* The files may have been renewed since they were read. */
    if (is_reached && settings->uses_tls)
        tls_forget_credentials(connection->credentials);
    connection_hang_up(connection);
    return false;
}
