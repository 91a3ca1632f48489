#include "redis/net/script.h"

#include <sha1.h>
#include <stdio.h>

extern const char announce_lua[], incr_lua[], layer_lua[], limit_lua[], removal_lua[];

enum {
    AT_VERB,
    AT_SCRIPT,
    AT_KEY_COUNT,
    AT_KEYS
};

/* After the operation, in a script that uses namespace.lua. */
enum {
    RUN_ID = 1,
    MAY_BEGIN_EPOCH
};

#define ENTRY_KEYS "meta", "log", "stamps", "members", "expiry", "tombstones"
#define COUNTER_KEYS "counters", "flushes", "births"

static struct {
    const char *text;
    bool has_epoch;
    const char *keys[10];
    char sha[SHA1_DIGEST_STRING_LENGTH];
} scripts[] = {
    [SCRIPT_ANNOUNCE] = {announce_lua, false, {"log", "names"}},
    [SCRIPT_INCR] = {incr_lua, true, {ENTRY_KEYS, COUNTER_KEYS}},
    [SCRIPT_LAYER] = {layer_lua, true, {ENTRY_KEYS}},
    [SCRIPT_LIMIT] = {limit_lua, false},
    [SCRIPT_REMOVAL] = {removal_lua, true, {ENTRY_KEYS, COUNTER_KEYS}},
};

static void hash_scripts(void)
{
    for (size_t i = 0; i < sizeof scripts / sizeof *scripts; i++)
        SHA1Data((const uint8_t *)scripts[i].text, strlen(scripts[i].text), scripts[i].sha);
}

void request_begin(struct request *request, struct link *link, enum script script, const char *ns)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, hash_scripts);
    *request = (struct request){link, ns, script};
    command_add_texts(&request->command, WORDS("", "", ""));
    for (const char *const *kind = scripts[script].keys; *kind != NULL; kind++)
        request_key(request, *kind, NULL, 0);
}

void request_key(struct request *request, const char *kind, const void *name, size_t name_len)
{
    command_add_key(&request->command, request->link->router->settings, request->ns, kind, name,
                    name_len);
}

void request_operation(struct request *request, const char *operation)
{
    const struct settings *settings = request->link->router->settings;
    struct command *command = &request->command;
    request->operation = command->count;
    snprintf(request->key_count, sizeof request->key_count, "%zu", request->operation - AT_KEYS);
    command_add_texts(command, WORDS(operation));
    if (!scripts[request->script].has_epoch)
        return;
    command->run_id_word = request->operation + RUN_ID;
    command_add_texts(command, WORDS("", "0", settings->host_id));
    command_add_number(command, (int64_t)settings->stream_length);
}

static redisReply *evaluate(struct request *request, unsigned types)
{
    struct command *command = &request->command;
    unsigned slot = slot_of(request->ns);
    command_replace(command, AT_VERB, "EVALSHA");
    command_replace(command, AT_SCRIPT, scripts[request->script].sha);
    command_replace(command, AT_KEY_COUNT, request->key_count);
    redisReply *reply = link_call(request->link, slot, command, types);
    if (!link_was_refused(request->link, "NOSCRIPT"))
        return reply;
    command_replace(command, AT_VERB, "EVAL");
    command_replace(command, AT_SCRIPT, scripts[request->script].text);
    return link_call(request->link, slot, command, types);
}

static bool announce(struct link *link, const char *ns)
{
    struct request request;
    request_begin(&request, link, SCRIPT_ANNOUNCE, NULL);
    request_operation(&request, NULL);
    command_add_text(&request.command, ns);
    redisReply *reply = evaluate(&request, TYPE(STRING));
    bool is_done = reply != NULL;
    freeReplyObject(reply);
    command_free(&request.command);
    link->may_have_run = false;
    return is_done;
}

redisReply *request_send(struct request *request, unsigned types)
{
    struct link *link = request->link;
    redisReply *reply = evaluate(request, types);
    if (link_was_refused(link, "UNANNOUNCED")) {
        /* In a Cluster the list of namespaces is on another shard, which must not hold this one up.
         */
        bool is_cluster = link->router->is_cluster;
        bool is_announced = !(is_cluster && link->is_pinned) && announce(link, request->ns);
        request->is_unannounced = !is_announced && is_cluster;
        command_replace(&request->command, request->operation + MAY_BEGIN_EPOCH, "1");
        reply = is_announced || is_cluster ? evaluate(request, types) : NULL;
    }
    command_free(&request->command);
    return reply;
}
