#include "server.h"

#include <netinet/in.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

pid_t server_pid;

static redisContext *own;
static char answer[4096];

_Noreturn static void exec_server(void)
{
    /* clang-format off */
    char *argv[] = {
        "redis-server",
        "--port", "0",
        "--bind", "127.0.0.1",
        "--unixsocket", SERVER_SOCKET,
        "--logfile", "redis.log",
        "--save", "",
        NULL,
    };
    /* clang-format on */
    require(chdir(sandbox_root) == 0);
    execvp(argv[0], argv);
    /* In Debian, redis-server is a link to this executable, which goes by its argv[0]. */
    execvp("redis-check-rdb", argv);
    child_fail(__FILE__, __LINE__, "redis-server is installed");
}

redisContext *server_connect(void)
{
    return redisConnectUnix(sandbox_path(SERVER_SOCKET));
}

void server_forget(void)
{
    redisFree(own);
    own = NULL;
}

static bool answers(void)
{
    server_forget();
    own = server_connect();
    return own != NULL && own->err == 0 && strcmp(ask("PING"), "PONG") == 0;
}

void server_start(void)
{
    if ((server_pid = child_fork()) == 0)
        exec_server();
    eventually(answers());
}

void server_kill(void)
{
    process_signal(server_pid, SIGKILL);
    server_forget();
}

static int free_port(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    check(bind(fd, (struct sockaddr *)&address, sizeof address) == 0);
    check(getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0);
    close(fd);
    return ntohs(address.sin_port);
}

int server_listen(void)
{
    int port;
    const char *command = "CONFIG SET port %d";
    eventually(strcmp(ask(command, port = free_port()), "OK") == 0);
    return port;
}

static void append(const redisReply *reply)
{
    size_t len = strlen(answer);
    const char *space = len > 0 ? " " : "";
    if (reply->type == REDIS_REPLY_INTEGER)
        snprintf(answer + len, sizeof answer - len, "%s%lld", space, reply->integer);
    else if (reply->str != NULL)
        snprintf(answer + len, sizeof answer - len, "%s%s", space, reply->str);
}

static const char *ask_with(const char *format, va_list args)
{
    redisReply *reply = redisvCommand(own, format, args);
    check(reply != NULL, "%s: %s", format, own->errstr);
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
    ask_with(format, args);
    va_end(args);
    return answer;
}

long long ask_number(const char *format, ...)
{
    char *end;
    va_list args;
    va_start(args, format);
    long long number = strtoll(ask_with(format, args), &end, 10);
    va_end(args);
    check(end != answer && *end == '\0', "%s gave \"%s\"", format, answer);
    return number;
}
