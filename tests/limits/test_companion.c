/* What a program can attach to the primary: a companion, word of readiness, and a log level. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include <larder/companion.h>

#include "api/common.h"

static struct seen {
    atomic_int companion_pid;
    atomic_int ready_pid;
    atomic_uint readies;
    atomic_bool was_prepared; /* when the primary was said to be ready */
    atomic_bool is_prepared;
    atomic_bool has_returned;
    atomic_uint lines[LARDER_LOG_INFO + 1]; /* the companion's, by level */
    atomic_uint all_lines;
} * seen;

static void enter(void)
{
    suite_enter();
    seen = shared_memory(sizeof *seen);
}

TestSuite(companion, .init = enter, .fini = suite_leave, .timeout = 120);

static void await_dismissal(const larder_post *post)
{
    while (poll(&(struct pollfd){post->stop_fd, POLLIN}, 1, -1) != 1)
        continue;
}

static void accompany(const larder_post *post, void *arg)
{
    larder *handle;
    require(larder_open(post->dir, NULL, &handle) == LARDER_OK);
    require(set_text(handle, "from", arg) == LARDER_OK);
    require(close(open(post->file, O_WRONLY | O_CREAT | O_CLOEXEC, 0600)) == 0);
    for (larder_log_level level = LARDER_LOG_ERROR; level <= LARDER_LOG_INFO; level++)
        larder_post_log(post, level, "level\n%d", level);
    seen->companion_pid = getpid();
    seen->is_prepared = true;
    larder_post_ready(post);
    larder_post_ready(post);

    await_dismissal(post);
    larder_close(handle);
    seen->has_returned = true;
}

static void note_ready(void *arg)
{
    struct seen *own = arg;
    own->was_prepared = own->is_prepared;
    own->ready_pid = getpid();
    own->readies++;
}

static void note_line(larder_log_level level, const char *line, void *arg)
{
    (void)arg;
    require(strchr(line, '\n') == NULL);
    seen->lines[level] += strncmp(line, "level", strlen("level")) == 0;
    seen->all_lines++;
}

static larder_config config_with(const larder_companion *companion, larder_log_level level)
{
    return (larder_config){.memory = SMALL_MEMORY,
                           .disk = SMALL_DISK,
                           .log = note_line,
                           .log_level = level,
                           .ready = note_ready,
                           .ready_arg = seen,
                           .companion = companion};
}

/* A child of this process starts where `start` starts nothing. */
static larder *start_in(larder_start start, const larder_config *config)
{
    *seen = (struct seen){0};
    if (start == LARDER_START_NONE)
        primary_start(config);
    return cache_open(&(larder_options){.config = config, .start = start, .timeout_ms = ENDLESS});
}

Test(companion, runs_beside_a_child_a_daemon_and_a_thread_from_before_ready_until_the_stop)
{
    static const larder_companion companion = {accompany, "beside", "a\0note", 6};

    for (larder_start start = LARDER_START_NONE; start <= LARDER_START_THREAD; start++) {
        larder_config config = config_with(&companion, (larder_log_level)(start + 1));
        larder *handle = start_in(start, &config);
        check(seen->readies == 1 && seen->was_prepared && !seen->has_returned);
        assert_value(handle, "from", "beside");
        assert_number(seen->companion_pid, stats_of(handle).pid);
        assert_number(seen->ready_pid, seen->companion_pid);
        assert_number(seen->ready_pid == getpid(), start == LARDER_START_THREAD);
        for (larder_log_level level = LARDER_LOG_ERROR; level <= LARDER_LOG_INFO; level++)
            assert_number(seen->lines[level], level <= config.log_level);

        void *note;
        size_t len;
        assert_ok(larder_get_note(handle, &note, &len));
        check(len == companion.note_len && memcmp(note, companion.note, len) == 0);
        free(note);

        bool discards = start == LARDER_START_DAEMON;
        if (start != LARDER_START_THREAD)
            assert_ok(larder_stop(handle, discards ? LARDER_STOP_DISCARD : 0));
        larder_close(handle);
        check(seen->has_returned && seen->readies == 1);
        assert_number(access(text_of("%s/companion", sandbox_cache), F_OK) != 0, discards);
    }
}

static void stop_the_primary(const larder_post *post, void *arg)
{
    (void)arg;
    kill(getpid(), SIGTERM);
    await_dismissal(post);
}

Test(companion, that_is_stopped_before_it_is_ready_makes_the_start_fail)
{
    larder_config config = config_with(&(larder_companion){stop_the_primary}, LARDER_LOG_ERROR);
    larder_primary *started;
    assert_refused(NULL, larder_primary_spawn(sandbox_cache, &config, &started), LARDER_NO_PRIMARY,
                   "stopped while starting");
    assert_number(seen->readies, 0);
}

static void write_too_late(const larder_post *post, void *arg)
{
    larder *handle;
    require(larder_open(post->dir, &(larder_options){.timeout_ms = *(int *)arg}, &handle) ==
            LARDER_OK);
    larder_post_ready(post);
    await_dismissal(post);
    while (set_text(handle, "k", "v") == LARDER_OK)
        continue;
    larder_close(handle);
    seen->has_returned = true;
}

Test(companion, that_outlasts_the_stoppers_time_budget_does_not_fail_the_stop)
{
    int budget_ms = 2000;
    larder_config config =
        config_with(&(larder_companion){write_too_late, &budget_ms}, LARDER_LOG_ERROR);
    serve_memory_only(config);
    assert_ok(larder_stop(attach((larder_options){.timeout_ms = budget_ms * 3 / 4}), 0));
    check(seen->has_returned);
}

static void leave_at_once(const larder_post *post, void *arg)
{
    (void)post;
    (void)arg;
}

Test(companion, that_is_absent_or_returns_at_once_leaves_a_ready_primary_with_no_note)
{
    static const larder_companion brief = {leave_at_once};
    for (unsigned turn = 0; turn < 6; turn++) {
        larder_config config = config_with(turn < 3 ? &brief : NULL, LARDER_LOG_ERROR);
        config.disk = LARDER_DISK_OFF;
        larder *handle = start_in((larder_start)(turn % 3), &config);
        void *note;
        size_t len;
        assert_number(seen->readies, 1);
        assert_refused(handle, larder_get_note(handle, &note, &len), LARDER_MISS, "no companion");
        check(note == NULL && len == 0);
        assert_ok(larder_stop(handle, LARDER_STOP_DISCARD));
        assert_number(seen->all_lines, 0);
        larder_close(handle);
    }
}

Test(companion, or_log_level_that_is_malformed_starts_nothing)
{
    const struct {
        larder_companion companion;
        larder_log_level level;
        larder_status status;
        const char *sentence;
    } cases[] = {
        {{NULL}, 0, LARDER_INVALID, "no function to run"},
        {{leave_at_once, .reserved = {1}}, 0, LARDER_INVALID, "larder_companion.reserved"},
        {{leave_at_once, .note_len = 1}, 0, LARDER_INVALID, "note"},
        {{leave_at_once, NULL, scratch(65 * KIB), 64 * KIB + 1}, 0, LARDER_TOO_LARGE, "note"},
        {{leave_at_once}, 4, LARDER_INVALID, "log_level is 4"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        larder_config config = config_with(&cases[i].companion, cases[i].level);
        larder_primary *started;
        assert_refused(NULL, larder_primary_spawn(sandbox_cache, &config, &started),
                       cases[i].status, cases[i].sentence);
    }
    check(seen->readies == 0 && !primary_answers());
}
