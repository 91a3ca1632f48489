#include "systems/redis.h"

#include <err.h>
#include <errno.h>
#include <hiredis.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness/mix.h"
#include "harness/process.h"

#define SOCKET "redis.sock"
#define DUMP "redis.rdb"
#define LOG "redis.log"

/* Commands go out already encoded, so that hiredis's formatting is not charged to Redis. */
struct command {
    const char *head; /* up to the key */
    bool has_value;
    const char *tail;
    int reply_type;
};

_Static_assert(KEY_SIZE == 20 && VALUE_SIZE == 100 && TTL_MS == 3600000, "spelt out below");

static const struct command get = {"*2\r\n$3\r\nGET\r\n$20\r\n", false, "\r\n", REDIS_REPLY_STRING};
static const struct command set = {"*3\r\n$3\r\nSET\r\n$20\r\n", true, "\r\n", REDIS_REPLY_STATUS};
static const struct command set_with_ttl = {
    "*5\r\n$3\r\nSET\r\n$20\r\n", true, "\r\n$2\r\nPX\r\n$7\r\n3600000\r\n", REDIS_REPLY_STATUS};
static const struct command incr = {"*2\r\n$4\r\nINCR\r\n$20\r\n", false, "\r\n",
                                    REDIS_REPLY_INTEGER};

static void *redis_connect(const struct server *server)
{
    redisContext *redis = redisConnectUnix(server->path);
    if (redis == NULL || redis->err != 0)
        errx(1, "Redis: %s", redis == NULL ? "out of memory" : redis->errstr);
    return redis;
}

static void redis_disconnect(void *client)
{
    redisFree(client);
}

_Noreturn static void exec_server(uint64_t max_memory)
{
    char limit[24];
    snprintf(limit, sizeof limit, "%" PRIu64, max_memory);
    /* clang-format off */
    char *argv[] = {
        "redis-server",
        "--port", "0",
        "--unixsocket", SOCKET,
        "--logfile", LOG,
        "--save", "",
        "--dbfilename", DUMP,
        "--rdbcompression", "no", /* trying it on random values would only slow Redis down */
        "--appendonly", "no",
        "--maxmemory", limit,
        "--maxmemory-policy", max_memory == 0 ? "noeviction" : "allkeys-lru",
        NULL,
    };
    /* clang-format on */
    execvp(argv[0], argv);
    /* In Debian, redis-server is a link to this executable, which goes by its argv[0]. */
    if (errno == ENOENT)
        execvp("redis-check-rdb", argv);
    warn("cannot run redis-server");
    _exit(1);
}

_Noreturn static void fail_with_log(const char *message)
{
    FILE *log = fopen(LOG, "r");
    for (int c; log != NULL && (c = getc(log)) != EOF;)
        fputc(c, stderr);
    errx(1, "%s", message);
}

static bool is_listening(void)
{
    redisContext *redis = redisConnectUnix(SOCKET);
    bool connected = redis != NULL && redis->err == 0;
    redisFree(redis);
    return connected;
}

struct server redis_start(uint64_t max_memory)
{
    pid_t pid = process_fork();
    if (pid == 0)
        exec_server(max_memory);

    for (int64_t deadline = now_ns() + 30 * SECOND; !is_listening();) {
        if (waitpid(pid, NULL, WNOHANG) != 0 || now_ns() > deadline)
            fail_with_log("Redis did not start");
        sleep_until(now_ns() + 2 * MILLISECOND);
    }
    return (struct server){
        .path = SOCKET, .pid = pid, .connect = redis_connect, .disconnect = redis_disconnect};
}

static void kill_server(const struct server *server)
{
    kill(server->pid, SIGKILL);
    waitpid(server->pid, NULL, 0);
    unlink(server->path);
}

void redis_stop(const struct server *server)
{
    kill_server(server);
    unlink(DUMP);
}

static redisReply *await_reply(redisContext *redis, int type)
{
    void *received;
    if (redisGetReply(redis, &received) != REDIS_OK)
        errx(1, "Redis: %s", redis->errstr);
    redisReply *reply = received;
    if (reply->type != type)
        errx(1, "Redis: %s", reply->type == REDIS_REPLY_ERROR ? reply->str : "unexpected reply");
    return reply;
}

/* Returns the reply's integer, if it has one. */
static long long receive(redisContext *redis, int type)
{
    redisReply *reply = await_reply(redis, type);
    long long integer = reply->integer;
    freeReplyObject(reply);
    return integer;
}

static long long ask(const struct server *server, const char *command, int type)
{
    redisContext *redis = redis_connect(server);
    if (redisAppendCommand(redis, "%s", command) != REDIS_OK)
        errx(1, "Redis: %s", redis->errstr);
    long long integer = receive(redis, type);
    redisFree(redis);
    return integer;
}

uint64_t redis_count(const struct server *server)
{
    return (uint64_t)ask(server, "DBSIZE", REDIS_REPLY_INTEGER);
}

void redis_save(const struct server *server)
{
    ask(server, "SAVE", REDIS_REPLY_STATUS);
}

void redis_save_in_background(const struct load *load, void *client)
{
    (void)load;
    if (redisAppendCommand(client, "BGSAVE") != REDIS_OK)
        errx(1, "Redis: out of memory");
    receive(client, REDIS_REPLY_STATUS);
    for (bool is_saving = true; is_saving;) {
        sleep_until(now_ns() + 10 * MILLISECOND);
        if (redisAppendCommand(client, "INFO persistence") != REDIS_OK)
            errx(1, "Redis: out of memory");
        redisReply *reply = await_reply(client, REDIS_REPLY_STRING);
        is_saving = strstr(reply->str, "rdb_bgsave_in_progress:1") != NULL;
        freeReplyObject(reply);
    }
}

static bool is_loading(redisContext *redis)
{
    redisReply *reply = redisCommand(redis, "DBSIZE");
    if (reply == NULL)
        fail_with_log("Redis did not load");
    bool loading = reply->type == REDIS_REPLY_ERROR && strncmp(reply->str, "LOADING", 7) == 0;
    freeReplyObject(reply);
    return loading;
}

int64_t redis_reload(struct server *server)
{
    kill_server(server);
    *server = redis_start(0);
    int64_t start = now_ns();
    /* No pause is needed: while it loads, Redis answers only once for every two megabytes. */
    redisContext *redis = redis_connect(server);
    while (is_loading(redis))
        continue;
    int64_t elapsed = now_ns() - start;
    redisFree(redis);
    return elapsed;
}

static void append(redisContext *redis, const struct command *command, const struct key *key)
{
    char encoded[256];
    char *end = mempcpy(stpcpy(encoded, command->head), key, KEY_SIZE);
    if (command->has_value) {
        struct value value;
        value_fill(&value, key);
        end = mempcpy(stpcpy(end, "\r\n$100\r\n"), &value, VALUE_SIZE);
    }
    end = stpcpy(end, command->tail);
    if (redisAppendFormattedCommand(redis, encoded, (size_t)(end - encoded)) != REDIS_OK)
        errx(1, "Redis: %s", redis->errstr);
}

static void run(redisContext *redis, const struct command *command, size_t depth,
                const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count;) {
        size_t sent = 0;
        for (; sent < depth && key < keys + count; sent++, key++)
            append(redis, command, key);
        for (; sent > 0; sent--)
            receive(redis, command->reply_type);
    }
}

static void receive_value(redisContext *redis, const struct key *key, bool exactly)
{
    redisReply *reply = await_reply(redis, get.reply_type);
    const struct value *value = (const void *)reply->str;
    if (!(exactly ? value_is_exact(value, reply->len, key) : value_matches(value, reply->len, key)))
        errx(1, "Redis: get %.*s: wrong value", KEY_SIZE, key->bytes);
    freeReplyObject(reply);
}

void redis_get(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        append(client, &get, key);
        receive_value(client, key, false);
    }
}

void redis_verify(void *client, const struct key *keys, size_t count)
{
    for (size_t i = 0; i < count; i++)
        append(client, &get, &keys[i]);
    for (size_t i = 0; i < count; i++)
        receive_value(client, &keys[i], true);
}

void redis_set(void *client, const struct key *keys, size_t count)
{
    run(client, &set, 1, keys, count);
}

void redis_incr(void *client, const struct key *keys, size_t count)
{
    run(client, &incr, 1, keys, count);
}

void redis_set_pipelined(void *client, const struct key *keys, size_t count)
{
    run(client, &set, BATCH, keys, count);
}

void redis_set_pipelined_with_ttl(void *client, const struct key *keys, size_t count)
{
    run(client, &set_with_ttl, BATCH, keys, count);
}

void redis_incr_pipelined(void *client, const struct key *keys, size_t count)
{
    run(client, &incr, BATCH, keys, count);
}

/* ---- The mix -------------------------------------------------------------------------------- */

_Static_assert(MIX_KEY_SIZE == 36 && MIX_VALUE_SIZE == 224, "spelt out below");

static void append_mixed(redisContext *redis, const char *key, const char *value)
{
    char encoded[384];
    char *end = stpcpy(encoded,
                       value != NULL ? "*3\r\n$3\r\nSET\r\n$36\r\n" : "*2\r\n$3\r\nGET\r\n$36\r\n");
    end = mempcpy(end, key, MIX_KEY_SIZE);
    if (value != NULL)
        end = mempcpy(stpcpy(end, "\r\n$224\r\n"), value, MIX_VALUE_SIZE);
    end = stpcpy(end, "\r\n");
    if (redisAppendFormattedCommand(redis, encoded, (size_t)(end - encoded)) != REDIS_OK)
        errx(1, "Redis: %s", redis->errstr);
}

static size_t get_mixed(void *client, const char *key, char value[MIX_VALUE_SIZE])
{
    append_mixed(client, key, NULL);
    redisReply *reply = await_reply(client, REDIS_REPLY_STRING);
    size_t len = reply->len;
    memcpy(value, reply->str, len < MIX_VALUE_SIZE ? len : MIX_VALUE_SIZE);
    freeReplyObject(reply);
    return len;
}

static void set_mixed(void *client, const char *key, const char *value)
{
    append_mixed(client, key, value);
    receive(client, REDIS_REPLY_STATUS);
}

void redis_mix(void *client, const struct key *keys, size_t count)
{
    mix_run(&(struct mix_calls){"Redis", get_mixed, set_mixed}, client, keys, count);
}

/* ---- Lua scripts ---------------------------------------------------------------------------- */

struct digest {
    char text[41];
};

static struct digest load_script(redisContext *redis, const char *script)
{
    struct digest digest;
    if (redisAppendCommand(redis, "SCRIPT LOAD %s", script) != REDIS_OK)
        errx(1, "Redis: %s", redis->errstr);
    redisReply *reply = await_reply(redis, REDIS_REPLY_STRING);
    snprintf(digest.text, sizeof digest.text, "%s", reply->str);
    freeReplyObject(reply);
    return digest;
}

void redis_set_tagged(void *client, const struct key *keys, size_t count)
{
    static const struct command add_to_tag = {"*3\r\n$4\r\nSADD\r\n$3\r\ntag\r\n$20\r\n", false,
                                              "\r\n", REDIS_REPLY_INTEGER};
    run(client, &set_with_ttl, BATCH, keys, count);
    run(client, &add_to_tag, BATCH, keys, count);
}

int64_t redis_invalidate(const struct server *server, uint32_t keys)
{
    /* Lua cannot unpack many more at once. UNLINK leaves freeing the set to another thread. */
    static const char script[] =
        "local keys, gone = redis.call('SMEMBERS', KEYS[1]), 0 "
        "for i = 1, #keys, 5000 do "
        "  gone = gone + redis.call('UNLINK', unpack(keys, i, math.min(i + 4999, #keys))) "
        "end "
        "redis.call('UNLINK', KEYS[1]) "
        "return gone";
    redisContext *redis = redis_connect(server);
    struct digest digest = load_script(redis, script);
    if (redisAppendCommand(redis, "EVALSHA %s 1 tag", digest.text) != REDIS_OK)
        errx(1, "Redis: %s", redis->errstr);
    int64_t start = now_ns();
    long long gone = receive(redis, REDIS_REPLY_INTEGER);
    int64_t elapsed = now_ns() - start;
    redisFree(redis);
    if (gone != keys)
        errx(1, "Redis: the script removed %lld of %u entries", gone, keys);
    return elapsed;
}

static char limit_head[96];
static const struct command limit = {limit_head, false, "\r\n", REDIS_REPLY_INTEGER};

void redis_load_limiter(const struct server *server)
{
    /* The least that a limiter can do: it gives no times, and its rate is not an argument. */
    static const char script[] = "local used = redis.call('INCR', KEYS[1]) "
                                 "if used == 1 then redis.call('EXPIRE', KEYS[1], 86400) end "
                                 "return 10000 - used";
    _Static_assert(REDIS_LIMIT == 10000, "spelt out above");
    redisContext *redis = redis_connect(server);
    snprintf(limit_head, sizeof limit_head,
             "*4\r\n$7\r\nEVALSHA\r\n$40\r\n%s\r\n$1\r\n1\r\n$20\r\n",
             load_script(redis, script).text);
    redisFree(redis);
}

void redis_limit(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        append(client, &limit, key);
        if (receive(client, limit.reply_type) < 0)
            errx(1, "Redis: limit %.*s: refused", KEY_SIZE, key->bytes);
    }
}

void redis_limit_pipelined(void *client, const struct key *keys, size_t count)
{
    run(client, &limit, BATCH, keys, count);
}
