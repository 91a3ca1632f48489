/* The program's descriptors are its own, whatever it does with ours. */
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "api/common.h"

BARE_SUITE(guest);

#define MOST_FD 200

static const struct keys spilled = {"spilled-", 0, 3000};

static void serve_with_entries_on_disk(void)
{
    serve((larder_config){.memory = 512 * KIB, .max_workers = 64, .disk = 16 * MIB});
    fill(cache, spilled, 1000, NULL);
}

static unsigned count_read(larder *handle)
{
    char value[1000];
    unsigned found = 0;
    for (unsigned i = 0; i < spilled.count; i++)
        found += larder_get_tiered(handle, TEXT(text_of("spilled-%u", i)), value, sizeof value,
                                   NULL) == LARDER_OK;
    return found;
}

static void close_from(int first)
{
    for (int fd = first; fd < MOST_FD; fd++)
        close(fd);
}

static void use_everything(larder *handle)
{
    int fd;
    size_t count = 0;
    larder_completion done;
    larder_write write = write_incr("n", 1);
    write.context = &done;
    require(set_text(handle, "k", "v") == LARDER_OK);
    require(count_read(handle) == spilled.count);
    require(larder_poll_fd(handle, &fd) == LARDER_OK);
    require(larder_submit(handle, &write, 1, 0, NULL) == LARDER_OK);
    while (count == 0) {
        require(poll(&(struct pollfd){fd, POLLIN}, 1, 30000) == 1);
        require(larder_poll(handle, &done, 1, &count) == LARDER_OK);
    }
    require(done.status == LARDER_OK);
}

static int open_socket_or_peer(int fd)
{
    static int pair[2];
    require(fd % 2 == 0 || socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
    return pair[fd % 2 == 0];
}

static int open_file(int fd)
{
    return open(sandbox_path(text_of("own-%d", fd)), O_RDWR | O_CREAT, 0600);
}

static int open_epoll(int fd)
{
    (void)fd;
    return epoll_create1(0);
}

static int open_timer(int fd)
{
    (void)fd;
    return timerfd_create(CLOCK_MONOTONIC, 0);
}

static void require_untouched(void)
{
    for (int fd = 3; fd <= MOST_FD / 2; fd++) {
        char byte;
        struct itimerspec timer = {0};
        require(fcntl(fd, F_GETFD) == 0);
        require(recv(fd, &byte, 1, MSG_DONTWAIT) < 0);
        require(pread(fd, &byte, 1, 0) <= 0);
        require(epoll_wait(fd, &(struct epoll_event){0}, 1, 0) <= 0);
        timerfd_gettime(fd, &timer);
        require(timer.it_value.tv_sec == 0 && timer.it_value.tv_nsec == 0);
    }
}

Test(guest, those_that_take_the_numbers_of_ours_are_neither_used_nor_closed)
{
    int (*const openers[])(int) = {open_socket_or_peer, open_file, open_epoll, open_timer};
    serve_with_entries_on_disk();
    for (size_t i = 0; i < 2 * COUNT_OF(openers); i++) {
        pid_t child = child_fork();
        if (child == 0) {
            larder *handle;
            larder_options options = {.timeout_ms = 60 * SECOND,
                                      .flags = i % 2 ? LARDER_OPEN_SHARED : 0};
            require(larder_open(sandbox_cache, &options, &handle) == LARDER_OK);
            use_everything(handle);
            close_from(3);
            for (int fd = 3; fd <= MOST_FD / 2; fd++)
                require(openers[i / 2](fd) == fd);

            pid_t grandchild = child_fork();
            use_everything(handle);
            larder_close(handle);
            require_untouched();
            if (grandchild != 0)
                child_join(grandchild);
            child_exit();
        }
        child_join(child);
    }
}

static bool is_asleep_but_for_this_thread(void)
{
    glob_t tasks;
    unsigned awake = 0;
    require(glob("/proc/self/task/*/stat", 0, NULL, &tasks) == 0);
    for (size_t i = 0; i < tasks.gl_pathc; i++) {
        char line[256] = "";
        FILE *file = fopen(tasks.gl_pathv[i], "r");
        if (file == NULL)
            continue;
        awake += fgets(line, sizeof line, file) != NULL && strstr(line, ") S ") == NULL;
        fclose(file);
    }
    globfree(&tasks);
    return awake == 1;
}

Test(guest, a_primary_on_a_thread_gives_way_to_another_when_its_own_are_closed)
{
    pid_t child = child_fork();
    if (child == 0) {
        larder *handle;
        larder_config config = {.memory = SMALL_MEMORY, .disk = LARDER_DISK_OFF};
        larder_options options = {
            .config = &config, .timeout_ms = 20 * SECOND, .start = LARDER_START_THREAD};
        require(larder_open(sandbox_cache, &options, &handle) == LARDER_OK);
        require(set_text(handle, "before", "v") == LARDER_OK);
        for (int tries = 0; !is_asleep_but_for_this_thread(); tries++)
            require(pause_briefly(tries));
        close_from(3);
        for (int fd = 3; fd <= MOST_FD / 2; fd++)
            require(open_file(fd) == fd);
        require(larder_flush_prefix(handle, TEXT("other")) == LARDER_OK);
        require(value_is(handle, "before", "v"));
        larder_close(handle);
        require_untouched();
        /* The first primary is left as a killed one is. */
        _exit(0);
    }
    child_join(child);
}

Test(guest, the_standard_streams_are_never_taken)
{
    serve_with_entries_on_disk();
    pid_t child = child_fork();
    if (child == 0) {
        larder *handle;
        close_from(0);
        require(larder_open(sandbox_cache, &(larder_options){.timeout_ms = 60 * SECOND}, &handle) ==
                LARDER_OK);
        use_everything(handle);
        for (int fd = 0; fd < 3; fd++)
            require(fcntl(fd, F_GETFD) < 0);
        larder_close(handle);
        child_exit();
    }
    child_join(child);
}

static unsigned count_mappings(void)
{
    char line[512];
    unsigned count = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    while (fgets(line, sizeof line, maps) != NULL)
        count += strstr(line, "larder") != NULL && strstr(line, " r--s ") != NULL;
    fclose(maps);
    return count;
}

Test(guest, a_further_handle_costs_one_and_no_mapping)
{
    serve_with_entries_on_disk();
    unsigned before = descriptor_count(getpid());
    unsigned mappings = count_mappings();
    cr_assert_gt(mappings, 0);
    for (int i = 0; i < 30; i++)
        assert_number(count_read(attach((larder_options){0})), spilled.count);
    cr_assert_leq(descriptor_count(getpid()), before + 30 + 64);
    assert_number(count_mappings(), mappings);
}

Test(guest, segment_files_are_given_up_when_few_are_left)
{
    serve_with_entries_on_disk();
    pid_t child = child_fork();
    if (child == 0) {
        require(count_read(cache) == spilled.count);
        require(setrlimit(RLIMIT_NOFILE, &(struct rlimit){MOST_FD, MOST_FD}) == 0);
        while (dup(0) >= 0)
            continue;
        close(MOST_FD - 1);
        require(count_read(cache) == spilled.count);
        require(dup(0) >= 0);
        close_from(MOST_FD / 2);
        child_exit();
    }
    child_join(child);
}
