#include "harness/process.h"

#include <assert.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

pid_t process_fork(void)
{
    pid_t parent = getpid();
    fflush(stdout);
    pid_t pid = fork();
    if (pid < 0)
        err(1, "fork");
    if (pid == 0 && (prctl(PR_SET_PDEATHSIG, SIGTERM) != 0 || getppid() != parent))
        _exit(1);
    return pid;
}

/* Passes `signals` other than SIGCHLD on to the child. Returns its exit status as a shell would. */
static int outlive_descendants(pid_t child, const sigset_t *signals)
{
    int result = -1;
    for (;;) {
        int status;
        pid_t pid = waitpid(-1, &status, WNOHANG);
        if (pid < 0)
            return result;
        if (pid == child)
            result = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
        if (pid == 0) {
            int number = sigwaitinfo(signals, NULL);
            if (number > 0 && number != SIGCHLD && result < 0)
                kill(child, number);
        }
    }
}

static int remove_file(const char *path, const struct stat *info, int type, struct FTW *walk)
{
    (void)info, (void)type, (void)walk;
    return remove(path);
}

void process_enter_scratch(void)
{
    sigset_t signals;
    sigset_t before;
    sigemptyset(&signals);
    sigaddset(&signals, SIGCHLD);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    if (sigprocmask(SIG_BLOCK, &signals, &before) != 0 || prctl(PR_SET_CHILD_SUBREAPER, 1) != 0)
        err(1, "cannot supervise the benchmark");

    const char *tmp = getenv("TMPDIR");
    if (tmp == NULL || tmp[0] == '\0')
        tmp = "/tmp";
    char dir[PATH_MAX];
    snprintf(dir, sizeof dir, "%s/larder-bench-XXXXXX", tmp);
    if (mkdtemp(dir) == NULL)
        err(1, "cannot make a directory in %s", tmp);

    pid_t child = process_fork();
    if (child == 0) {
        if (chdir(dir) != 0 || sigprocmask(SIG_SETMASK, &before, NULL) != 0)
            err(1, "cannot enter %s", dir);
        return;
    }
    int result = outlive_descendants(child, &signals);
    if (nftw(dir, remove_file, 8, FTW_DEPTH | FTW_PHYS) != 0)
        err(1, "cannot remove %s", dir);
    _exit(result);
}

void *shared_alloc(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        err(1, "mmap");
    return memory;
}

void shared_free(void *memory, size_t size)
{
    munmap(memory, size);
}

static void await_close(int pipe_ends[2])
{
    char byte;
    close(pipe_ends[1]);
    while (read(pipe_ends[0], &byte, 1) < 0 && errno == EINTR)
        continue;
    close(pipe_ends[0]);
}

static void close_both(int pipe_ends[2])
{
    close(pipe_ends[0]);
    close(pipe_ends[1]);
}

void workers_fork(struct workers *workers, unsigned count, worker_fn *work, void *arg)
{
    assert(count <= MAX_WORKERS);
    if (pipe2(workers->ready, O_CLOEXEC) != 0 || pipe2(workers->go, O_CLOEXEC) != 0)
        err(1, "pipe");
    workers->count = count;
    for (unsigned i = 0; i < count; i++) {
        workers->pids[i] = process_fork();
        if (workers->pids[i] == 0) {
            work(workers, i, arg);
            _exit(0);
        }
    }
    await_close(workers->ready);
}

void workers_await_start(struct workers *workers)
{
    close_both(workers->ready);
    await_close(workers->go);
}

void workers_run(struct workers *workers)
{
    close_both(workers->go);
    for (unsigned i = 0; i < workers->count; i++) {
        int status;
        if (waitpid(workers->pids[i], &status, 0) < 0)
            err(1, "waitpid");
        if (WIFSIGNALED(status))
            errx(1, "a worker was killed by signal %d", WTERMSIG(status));
        if (status != 0)
            errx(1, "a worker failed");
    }
}
