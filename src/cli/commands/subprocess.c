/*
 * The timeout is a signal, not a limit on each read, so that it also holds while this process
 * is blocked in passing the output on.
 */
#include "commands/subprocess.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

static const int fatal_signals[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};

/* For the handlers. The target is as kill() takes it, or 0 while there is no child. */
static volatile sig_atomic_t target;
static volatile sig_atomic_t pipe_end;
static volatile sig_atomic_t expired;

static void expire(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info, (void)context;
    int code = errno;
    if (target != 0) {
        expired = true;
        kill(target, SIGKILL);
        /* A descendant that has left the group could keep the pipe open for ever. */
        fcntl(pipe_end, F_SETFL, O_NONBLOCK);
    }
    errno = code;
}

static void pass_on(int number, siginfo_t *info, void *context)
{
    (void)context;
    /* A terminal signals the whole of this process's group by itself. */
    if (target < 0 || (target > 0 && info->si_code != SI_KERNEL))
        kill(target, number);
    raise(number);
}

static void handle(int number, void (*handler)(int, siginfo_t *, void *), int flags)
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags};
    sigaction(number, &action, NULL);
}

static void set_alarm(int64_t ms)
{
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {ms / 1000, ms % 1000 * 1000}}, NULL);
}

/* Returns the mask to restore once there is a target. */
static sigset_t take_signals(void)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    sigdelset(&before, SIGALRM);

    for (size_t i = 0; i < sizeof fatal_signals / sizeof *fatal_signals; i++) {
        struct sigaction inherited;
        if (sigaction(fatal_signals[i], NULL, &inherited) == 0 && inherited.sa_handler != SIG_IGN)
            handle(fatal_signals[i], pass_on, (int)SA_RESETHAND);
    }
    /* If it were inherited as ignored, the kernel would discard the exit status. */
    signal(SIGCHLD, SIG_DFL);
    return before;
}

/* Returns an error number. execvp() would hand a file with no "#!" line to the shell. */
static int spawn(pid_t *pid, const char *const *argv, int output, const sigset_t *mask, bool leads)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t ignored_here;
    sigemptyset(&ignored_here);
    sigaddset(&ignored_here, SIGPIPE);

    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigdefault(&attributes, &ignored_here);
    posix_spawnattr_setsigmask(&attributes, mask);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK |
                                              (leads ? POSIX_SPAWN_SETPGROUP : 0));
    posix_spawn_file_actions_init(&actions);
    int code = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (code == 0)
        code = posix_spawnp(pid, argv[0], &actions, &attributes, (char *const *)argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return code;
}

void subprocess_fail(struct subprocess *child, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    if (child->failure[0] == '\0')
        vsnprintf(child->failure, sizeof child->failure, format, args);
    va_end(args);
}

bool subprocess_start(struct subprocess *child, const char *const *argv, int64_t timeout_ms)
{
    int ends[2];
    *child = (struct subprocess){.name = argv[0]};
    if (pipe2(ends, O_CLOEXEC) != 0) {
        subprocess_fail(child, "cannot run %s: %s", child->name, strerror(errno));
        return false;
    }

    sigset_t mask = take_signals();
    int code = spawn(&child->pid, argv, ends[1], &mask, timeout_ms != 0);
    close(ends[1]);
    if (code == 0) {
        pipe_end = child->output = ends[0];
        target = timeout_ms != 0 ? -child->pid : child->pid;
        expired = false;
        handle(SIGALRM, expire, SA_RESTART);
        set_alarm(timeout_ms);
    } else {
        close(ends[0]);
        subprocess_fail(child, "cannot run %s: %s", child->name, strerror(code));
    }
    sigprocmask(SIG_SETMASK, &mask, NULL);
    return code == 0;
}

size_t subprocess_read(struct subprocess *child, void *buf, size_t size)
{
    ssize_t got = expired ? 0 : read(child->output, buf, size);
    if (got < 0 && !expired)
        subprocess_fail(child, "cannot read from %s: %s", child->name, strerror(errno));
    return got > 0 ? (size_t)got : 0;
}

bool subprocess_finish(struct subprocess *child)
{
    siginfo_t end = {0};
    pipe_end = -1;
    close(child->output);
    /* Reaped only when no handler can signal it, as its id may then be given to another. */
    if (waitid(P_PID, (id_t)child->pid, &end, WEXITED | WNOWAIT) != 0)
        subprocess_fail(child, "cannot wait for %s: %s", child->name, strerror(errno));
    target = 0;
    set_alarm(0);
    waitpid(child->pid, NULL, 0);

    if (expired)
        subprocess_fail(child, "%s timed out, and was killed", child->name);
    else if (end.si_code != CLD_EXITED)
        subprocess_fail(child, "%s was killed by signal %d (%s)", child->name, end.si_status,
                        strsignal(end.si_status));
    else if (end.si_status != 0)
        subprocess_fail(child, "%s exited with status %d", child->name, end.si_status);
    return child->failure[0] == '\0';
}
