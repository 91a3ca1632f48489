#include "program.h"

#include <fcntl.h>
#include <iconv.h>
#include <jansson.h>
#include <regex.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "console.h"

enum {
    MAX_ARGS = 600,
    MAX_LETTERS = 4 * 1024 * 1024
};

larder *cache;
struct result last;

void program_enter(void)
{
    sandbox_enter();
    /* Tests that a service manager runs must not talk to it. */
    unsetenv("NOTIFY_SOCKET");
}

void program_enter_served(void)
{
    program_enter();
    assert_quiet(run("serve", "--detach", SMALL));
    assert_ok(larder_open(sandbox_cache, NULL, &cache));
}

void program_leave(void)
{
    larder_close(cache);
    free(last.out);
    free(last.err);
    sandbox_leave();
}

static void connect_stream(int from, int to)
{
    if (from == STREAM_CLOSED)
        close(to);
    else if (from != 0 && dup2(from, to) < 0)
        _exit(126);
}

static void close_stream(int fd)
{
    if (fd > 0)
        close(fd);
}

/* Looking for leaks doubles the time of a sanitized run, and matters only where they can add up. */
static bool runs_long(const char *const *args)
{
    static const char *const commands[] = {"serve", "top",  "export", "import",
                                           "keys",  "tags", "metrics"};
    for (; *args != NULL; args++) {
        for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
            if (strcmp(*args, commands[i]) == 0)
                return true;
        }
    }
    return false;
}

static pid_t start(const char *program, struct streams streams, const char *const *args)
{
    const char *argv[MAX_ARGS] = {program};
    for (size_t i = 0; args[i] != NULL; i++) {
        cr_assert_lt(i + 2, MAX_ARGS);
        argv[i + 1] = args[i];
    }
    if (streams.in == 0)
        streams.in = file_holding("", 0);

    pid_t pid = fork();
    if (pid == 0) {
        connect_stream(streams.in, STDIN_FILENO);
        connect_stream(streams.out, STDOUT_FILENO);
        connect_stream(streams.err, STDERR_FILENO);
        signal(SIGPIPE, SIG_DFL);
        if (streams.own_group)
            setpgid(0, 0);
        if (!runs_long(args))
            setenv("LSAN_OPTIONS", "detect_leaks=0", 1);
        execvp(program, (char *const *)argv);
        _exit(127);
    }
    cr_assert_gt(pid, 0);
    close_stream(streams.in);
    close_stream(streams.out);
    close_stream(streams.err);
    return pid;
}

pid_t program_start(struct streams streams, const char *const *args)
{
    return start(LARDER_PROGRAM, streams, args);
}

int program_wait(pid_t pid)
{
    int status;
    struct rusage usage;
    cr_assert_eq(wait4(pid, &status, 0, &usage), pid);
    cr_assert(WIFEXITED(status), "killed by signal %d", WTERMSIG(status));
    last.peak_kib = usage.ru_maxrss;
    return WEXITSTATUS(status);
}

/* Reads to the end, which a terminal signals with an error, and closes `fd`. */
static size_t drain(int fd, char **text)
{
    size_t len;
    free(*text);
    FILE *copy = open_memstream(text, &len);
    cr_assert_not_null(copy);

    char chunk[4096];
    for (ssize_t got; (got = read(fd, chunk, sizeof chunk)) > 0;)
        fwrite(chunk, 1, (size_t)got, copy);
    cr_assert_eq(fclose(copy), 0);
    close(fd);
    return len;
}

static int duplicate(int fd)
{
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    cr_assert_geq(copy, 0);
    return copy;
}

/* Output is read until its last writer has gone, so a daemon that kept the pipe would hang this. */
static int run_reading(const char *program, int out, struct streams streams,
                       const char *const *args)
{
    int err = file_holding("", 0);
    if (streams.err == 0)
        streams.err = duplicate(err);

    pid_t pid = start(program, streams, args);
    last.out_len = drain(out, &last.out);
    int status = program_wait(pid);
    cr_assert_eq(lseek(err, 0, SEEK_SET), 0);
    drain(err, &last.err);
    return status;
}

static int run_piped(const char *program, struct streams streams, const char *const *args)
{
    int ends[2];
    cr_assert_eq(pipe2(ends, O_CLOEXEC), 0);
    if (streams.out == 0)
        streams.out = ends[1];
    else
        close(ends[1]);
    return run_reading(program, ends[0], streams, args);
}

int program_run(struct streams streams, const char *const *args)
{
    return run_piped(LARDER_PROGRAM, streams, args);
}

int shell(const char *script)
{
    return run_piped("bash", (struct streams){0},
                     ARGS("-o", "pipefail", "-c", "PATH=${0%/*}:$PATH; cd \"$1\" && eval \"$2\"",
                          LARDER_PROGRAM, sandbox_root, script));
}

int program_run_on_terminal(const char *const *args)
{
    struct console console = console_open();
    int terminal = console.terminal;

    /* Otherwise the terminal would add a carriage return to each line. */
    struct termios mode;
    cr_assert_eq(tcgetattr(terminal, &mode), 0);
    cfmakeraw(&mode);
    cr_assert_eq(tcsetattr(terminal, TCSANOW, &mode), 0);

    return run_reading(LARDER_PROGRAM, console.screen,
                       (struct streams){.out = terminal, .err = duplicate(terminal)}, args);
}

void assert_line(const char *pattern)
{
    regex_t regex;
    cr_assert_eq(regcomp(&regex, pattern, REG_EXTENDED | REG_NEWLINE | REG_NOSUB), 0);
    int mismatch = regexec(&regex, last.out, 0, NULL, 0);
    regfree(&regex);
    cr_assert_eq(mismatch, 0, "no line matches %s in:\n%s", pattern, last.out);
}

int file_holding(const void *data, size_t len)
{
    int fd = memfd_create("stream", MFD_CLOEXEC);
    cr_assert_geq(fd, 0);
    cr_assert_eq(pwrite(fd, data, len, 0), (ssize_t)len);
    return fd;
}

int file_encoded(const char *text, const char *encoding)
{
    size_t left = strlen(text);
    size_t room = 4 * left + 4;
    char *encoded = malloc(room);
    char *from = (char *)text;
    char *to = encoded;
    iconv_t converter = iconv_open(encoding, "UTF-8");

    cr_assert_eq(iconv(converter, &from, &left, &to, &room), 0);
    iconv_close(converter);
    int fd = file_holding(encoded, (size_t)(to - encoded));
    free(encoded);
    return fd;
}

int pipe_holding(const void *data, size_t len)
{
    int ends[2];
    cr_assert_eq(pipe2(ends, O_CLOEXEC), 0);
    pid_t writer = fork();
    if (writer == 0) {
        close(ends[0]);
        _exit(write(ends[1], data, len) == (ssize_t)len ? 0 : 1);
    }
    cr_assert_gt(writer, 0);
    close(ends[1]);
    return ends[0];
}

const char *letters(size_t len)
{
    static char text[MAX_LETTERS + 1];
    cr_assert_leq(len, MAX_LETTERS);
    memset(text, 'x', len);
    text[len] = '\0';
    return text;
}

double statistic(const char *name)
{
    cr_assert_eq(run("stats", "--json"), 0, "%s", last.err);
    json_t *stats = json_loads(last.out, JSON_REJECT_DUPLICATES, NULL);
    const json_t *field = json_object_get(stats, name);
    cr_assert(json_is_number(field), "no number \"%s\" in %s", name, last.out);
    double number = json_number_value(field);
    json_decref(stats);
    return number;
}
