#include "api/processes.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/util.h"
#include "support/fixture.h"

static pid_t workers[64];
static unsigned worker_count;

struct barrier barrier_make(void)
{
    struct barrier barrier;
    check(pipe2(barrier.fds, O_CLOEXEC) == 0);
    return barrier;
}

void barrier_pass(struct barrier *barrier)
{
    char nothing;
    close(barrier->fds[1]);
    while (read(barrier->fds[0], &nothing, 1) < 0 && errno == EINTR)
        continue;
    close(barrier->fds[0]);
}

void workers_start(unsigned count, void (*work)(unsigned index))
{
    check(worker_count == 0 && count <= COUNT_OF(workers));
    struct barrier start = barrier_make();
    for (; worker_count < count; worker_count++) {
        workers[worker_count] = child_fork();
        if (workers[worker_count] == 0) {
            barrier_pass(&start);
            work(worker_count);
            child_exit();
        }
    }
    barrier_pass(&start);
}

void workers_join(void)
{
    while (worker_count > 0)
        child_join(workers[--worker_count]);
}

void workers_run(unsigned count, void (*work)(unsigned index))
{
    workers_start(count, work);
    workers_join();
}

void await_signal(pid_t pid, int number)
{
    int status;
    while (waitpid(pid, &status, WUNTRACED) < 0)
        check(errno == EINTR);
    bool stopped = WIFSTOPPED(status) && WSTOPSIG(status) == number;
    bool killed = WIFSIGNALED(status) && WTERMSIG(status) == number;
    check(stopped || killed, "child %d has status %#x", pid, status);
}

bool has_exited(pid_t pid)
{
    siginfo_t info = {0};
    check(waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0);
    return info.si_pid == pid;
}

static glob_t descriptors_of(pid_t pid)
{
    glob_t found;
    const char *pattern = text_of("/proc/%d/fd/*", pid);
    check(glob(pattern, 0, NULL, &found) == 0);
    return found;
}

unsigned descriptor_count(pid_t pid)
{
    glob_t found = descriptors_of(pid);
    unsigned count = (unsigned)found.gl_pathc;
    globfree(&found);
    return count;
}

uint64_t shared_bytes(pid_t pid)
{
    glob_t found = descriptors_of(pid);
    uint64_t total = 0;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        char target[PATH_MAX] = "";
        struct stat file;
        struct stat link;
        if (readlink(found.gl_pathv[i], target, sizeof target - 1) < 0 ||
            (strstr(target, "/dev/shm/larder") != target && strstr(target, "memfd:larder") == NULL))
            continue;
        check(stat(found.gl_pathv[i], &file) == 0 && lstat(found.gl_pathv[i], &link) == 0);
        /* The region is open a second time, read-only, for the workers. */
        if (link.st_mode & S_IWUSR)
            total += strstr(target, "larder.buffer") ? (uint64_t)file.st_blocks * 512
                                                     : (uint64_t)file.st_size;
    }
    globfree(&found);
    return total;
}

/* AddressSanitizer has its own allocator, of which mallinfo2() knows nothing. */
size_t __sanitizer_get_current_allocated_bytes(void) __attribute__((weak));

size_t heap_in_use(void)
{
    if (__sanitizer_get_current_allocated_bytes != NULL)
        return __sanitizer_get_current_allocated_bytes();
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

void forbid_system_calls(void)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    require(setrlimit(RLIMIT_CORE, &(struct rlimit){0}) == 0);
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    require(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}
