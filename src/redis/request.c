#include "redis/request.h"

#include <pthread.h>
#include <sha1.h>
#include <stdio.h>
#include <string.h>

extern const char announce_lua[], limit_lua[], space_lua[];

enum {
    AT_VERB,
    AT_SCRIPT,
    AT_KEY_COUNT,
    AT_KEYS
};

/* After the operation. */
enum {
    RUN_ID = 1,
    CLIENT_ID,
    ANNOUNCED
};

static struct {
    const char *text;
    const char *keys[7];
    char sha[SHA1_DIGEST_STRING_LENGTH];
} scripts[] = {
    [SCRIPT_SPACE] = {space_lua, {"meta", "log", "stamps", "members", "expiry", "counters"}},
    [SCRIPT_LIMIT] = {limit_lua},
    [SCRIPT_ANNOUNCE] = {announce_lua, {"log", "names"}},
};

static void hash_scripts(void)
{
    for (size_t i = 0; i < sizeof scripts / sizeof *scripts; i++)
        SHA1Data((const uint8_t *)scripts[i].text, strlen(scripts[i].text), scripts[i].sha);
}

void request_begin(struct request *request, const struct settings *settings, enum script script,
                   const char *ns)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, hash_scripts);
    *request = (struct request){settings, ns, script};
    for (int i = 0; i < AT_KEYS; i++)
        command_add_text(&request->command, "");
    for (const char *const *kind = scripts[script].keys; *kind != NULL; kind++)
        request_key(request, *kind, NULL, 0);
}

void request_key(struct request *request, const char *kind, const void *name, size_t name_len)
{
    command_add_key(&request->command, request->settings, request->ns, kind, name, name_len);
}

void request_operation(struct request *request, const char *operation)
{
    request->operation = request->command.count;
    snprintf(request->key_count, sizeof request->key_count, "%zu", request->operation - AT_KEYS);
    command_add_text(&request->command, operation);
    for (int i = RUN_ID; i <= ANNOUNCED; i++)
        command_add_text(&request->command, "");
}

void request_change(struct request *request, const char *operation)
{
    request_operation(request, operation);
    command_add_text(&request->command, request->settings->host_id);
    command_add_number(&request->command, (int64_t)request->settings->stream_length);
}

static void set_word(struct command *command, size_t place, const char *word)
{
    if (command->is_spoilt)
        return;
    command->words[place] = word;
    command->lens[place] = strlen(word);
}

/* Frees the reply if it is that error, which means that the script did nothing. */
static bool is_refusal(redisReply *reply, const char *code)
{
    if (reply == NULL || reply->type != REDIS_REPLY_ERROR ||
        strncmp(reply->str, code, strlen(code)) != 0)
        return false;
    freeReplyObject(reply);
    return true;
}

static redisReply *evaluate(struct request *request, struct connection *connection)
{
    struct command *command = &request->command;
    int64_t timeout_ms = request->settings->command_timeout_ms;
    set_word(command, AT_VERB, "EVALSHA");
    set_word(command, AT_SCRIPT, scripts[request->script].sha);
    set_word(command, AT_KEY_COUNT, request->key_count);
    set_word(command, request->operation + RUN_ID, connection->run_id);
    set_word(command, request->operation + CLIENT_ID, connection->client_id);
    redisReply *reply = connection_call(connection, command, timeout_ms);
    if (!is_refusal(reply, "NOSCRIPT"))
        return reply;
    set_word(command, AT_VERB, "EVAL");
    set_word(command, AT_SCRIPT, scripts[request->script].text);
    return connection_call(connection, command, timeout_ms);
}

static redisReply *unless_error(struct connection *connection, redisReply *reply)
{
    if (reply == NULL || reply->type != REDIS_REPLY_ERROR)
        return reply;
    connection_fail(connection, "%s", reply->str);
    connection->was_sent = false;
    /* After a failover, the same address may lead to the new master. */
    if (strstr(reply->str, "READONLY ") != NULL)
        connection_hang_up(connection);
    freeReplyObject(reply);
    return NULL;
}

static bool announce(const struct request *request, struct connection *connection)
{
    struct request announcement;
    request_begin(&announcement, request->settings, SCRIPT_ANNOUNCE, NULL);
    request_operation(&announcement, "");
    command_add_text(&announcement.command, request->ns);
    redisReply *reply = unless_error(connection, evaluate(&announcement, connection));
    bool is_done = reply != NULL;
    freeReplyObject(reply);
    command_free(&announcement.command);
    connection->was_sent = false;
    return is_done;
}

redisReply *request_send(struct request *request, struct connection *connection)
{
    redisReply *reply = evaluate(request, connection);
    if (is_refusal(reply, "UNANNOUNCED")) {
        set_word(&request->command, request->operation + ANNOUNCED, "1");
        reply = announce(request, connection) ? evaluate(request, connection) : NULL;
    }
    command_free(&request->command);
    return unless_error(connection, reply);
}
