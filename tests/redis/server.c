#include "server.h"

#include <netinet/in.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define CLUSTER_BUS_OFFSET 10000

pid_t server_pid;

static struct node first;
static struct node nodes[8];
static size_t node_count;
static char answer[16384];

/* ---- Asking --------------------------------------------------------------------------------- */

static void append(const redisReply *reply)
{
    size_t len = strlen(answer);
    const char *space = len > 0 ? " " : "";
    if (reply->type == REDIS_REPLY_INTEGER)
        snprintf(answer + len, sizeof answer - len, "%s%lld", space, reply->integer);
    else if (reply->str != NULL)
        snprintf(answer + len, sizeof answer - len, "%s%s", space, reply->str);
}

static const char *ask_with(struct node *node, const char *format, va_list args)
{
    redisReply *reply = redisvCommand(node->own, format, args);
    check(reply != NULL, "%s: %s", format, node->own->errstr);
    answer[0] = '\0';
    append(reply);
    for (size_t i = 0; i < reply->elements; i++)
        append(reply->element[i]);
    freeReplyObject(reply);
    return answer;
}

const char *ask(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    ask_with(&first, format, args);
    va_end(args);
    return answer;
}

long long ask_number(const char *format, ...)
{
    char *end;
    va_list args;
    va_start(args, format);
    long long number = strtoll(ask_with(&first, format, args), &end, 10);
    va_end(args);
    check(end != answer && *end == '\0', "%s gave \"%s\"", format, answer);
    return number;
}

const char *tell(struct node *node, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    ask_with(node, format, args);
    va_end(args);
    return answer;
}

/* ---- Starting ------------------------------------------------------------------------------- */

_Noreturn static void exec_server(const char *dir, bool is_sentinel)
{
    char *argv[] = {"redis-server", "redis.conf", is_sentinel ? "--sentinel" : NULL, NULL};
    require(chdir(dir) == 0);
    execvp(argv[0], argv);
    /* In Debian, redis-server is a link to this executable, which goes by its argv[0]. */
    execvp("redis-check-rdb", argv);
    child_fail(__FILE__, __LINE__, "redis-server is installed");
}

static bool answers(struct node *node, const char *dir)
{
    redisFree(node->own);
    node->own = redisConnectUnix(text_of("%s/" SERVER_SOCKET, dir));
    return node->own != NULL && node->own->err == 0 && !strstr(tell(node, "PING"), "LOADING");
}

static void launch(struct node *node, const char *dir, const char *config, bool is_sentinel)
{
    FILE *file = fopen(text_of("%s/redis.conf", dir), "we");
    check(file != NULL);
    fprintf(file, "port %d\nbind 127.0.0.1\nunixsocket " SERVER_SOCKET "\nlogfile redis.log\n%s",
            node->port, is_sentinel ? "" : "save \"\"\nrepl-diskless-sync-delay 0\n");
    for (const char *port; (port = strstr(config, "PORT")) != NULL; config = port + strlen("PORT"))
        fprintf(file, "%.*s%d", (int)(port - config), config, node->port);
    check(fputs(config, file) >= 0 && fclose(file) == 0);
    if ((node->pid = child_fork()) == 0)
        exec_server(dir, is_sentinel);
    eventually(answers(node, dir));
}

void server_start(void)
{
    launch(&first, sandbox_root, "", false);
    server_pid = first.pid;
}

void server_kill(void)
{
    process_signal(server_pid, SIGKILL);
}

redisContext *server_connect(void)
{
    return redisConnectUnix(sandbox_path(SERVER_SOCKET));
}

/* A socket that is bound and does not listen keeps the port for a server that sets SO_REUSEADDR. */
static int reserve(int port)
{
    struct sockaddr_in address = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (bind(fd, (struct sockaddr *)&address, sizeof address) != 0) {
        close(fd);
        return 0;
    }
    check(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0);
    check(getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0);
    return ntohs(address.sin_port);
}

static int free_port(void)
{
    int port;
    eventually((port = reserve(0) - CLUSTER_BUS_OFFSET) > 1024 && reserve(port) != 0);
    return port;
}

int server_listen(void)
{
    int port = free_port();
    check(strcmp(ask("CONFIG SET port %d", port), "OK") == 0, "%s", answer);
    return port;
}

static struct node *add_node(const char *config, bool is_sentinel)
{
    char dir[128];
    check(node_count < sizeof nodes / sizeof *nodes);
    snprintf(dir, sizeof dir, "%s/node%zu", sandbox_root, node_count);
    check(mkdir(dir, 0700) == 0);
    struct node *node = &nodes[node_count++];
    node->port = free_port();
    launch(node, dir, config, is_sentinel);
    return node;
}

struct node *node_start(const char *config)
{
    return add_node(config, false);
}

struct node *sentinel_start(const char *config)
{
    return add_node(config, true);
}

void node_follow(struct node *replica, struct node *master)
{
    assert_contains(tell(replica, "REPLICAOF 127.0.0.1 %d", master->port), "OK");
    eventually(strstr(tell(replica, "INFO replication"), "master_link_status:up") != NULL);
}

void node_add_slots(struct node *node, int from, int to)
{
    for (int next = from; next < to; next++)
        check(redisAppendCommand(node->own, "CLUSTER ADDSLOTS %d", next) == REDIS_OK);
    for (int next = from; next < to; next++) {
        void *reply;
        check(redisGetReply(node->own, &reply) == REDIS_OK);
        freeReplyObject(reply);
    }
}

void servers_forget(void)
{
    redisFree(first.own);
    while (node_count > 0)
        redisFree(nodes[--node_count].own);
}
