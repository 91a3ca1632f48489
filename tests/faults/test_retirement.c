/* A retired region's memory goes back, whatever its workers are doing. */
#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/exchange.h"
#include "faults/common.h"

FAULT_SUITE(retirement);

#define OWNER 54321

/* The header, the sessions and the bells, in pages of any size. */
#define MOST_KEPT (2 * REGION_ALIGN)

static uint64_t bytes_held_by(const larder *handle)
{
    struct stat file;
    check(fstat(handle->link->view.attachment->region_file.fd, &file) == 0);
    return (uint64_t)file.st_blocks * 512;
}

static void choose_memory(bool in_memfd)
{
    config.tmpfs = in_memfd ? "/proc/absent" : sandbox_root;
}

/* ---- Idle workers --------------------------------------------------------------------------- */

static void assert_idle_handles_pin_nothing(enum ending ending)
{
    larder *idle[4];
    serve();
    for (size_t i = 0; i < COUNT_OF(idle); i++) {
        put(cache, "k", "old");
        idle[i] = attach(NULL);
        end(ending);
        assert_value(idle[i], "k", "old");
        cr_assert_geq(bytes_held_by(idle[i]), MIB);
        serve();
        cr_assert_leq(bytes_held_by(idle[i]), MOST_KEPT);
    }
    put(cache, "k", "new");
    for (size_t i = 0; i < COUNT_OF(idle); i++) {
        if (i % 2 == 0)
            put(idle[i], "other", "v");
        eventually(strcmp(value_of(idle[i], "k"), "new") == 0);
        larder_close(idle[i]);
    }
    end(STOP);
    assert_number(region_count(), 0);
}

Test(retirement, idle_handles_pin_no_file_however_its_primary_ended)
{
    for (enum ending ending = STOP; ending < ENDINGS; ending++)
        assert_idle_handles_pin_nothing(ending);
}

Test(retirement, idle_handles_pin_no_memfd)
{
    choose_memory(true);
    assert_idle_handles_pin_nothing(STOP);
    assert_idle_handles_pin_nothing(CRASH);
}

Test(retirement, a_discard_frees_the_region_before_it_returns)
{
    for (int in_memfd = 0; in_memfd <= 1; in_memfd++) {
        choose_memory(in_memfd);
        serve();
        put(cache, "k", "v");
        larder *idle = attach(NULL);
        assert_ok(larder_stop(cache, LARDER_STOP_DISCARD));
        uint64_t held = bytes_held_by(idle);
        cr_assert_leq(held, MOST_KEPT);
        assert_absent(idle, "k");
        assert_status(larder_set(idle, TEXT("k"), TEXT("v"), NULL), LARDER_NO_PRIMARY);
        assert_number(bytes_held_by(idle), held);
        larder_close(idle);
        child_join(primary);
    }
}

Test(retirement, a_successor_serves_while_a_large_region_is_being_freed)
{
    config.memory = 80 * MIB;
    serve();
    put(cache, "k", "old");
    larder *idle = attach(NULL);
    larder *reader = attach(NULL);
    struct gate *gate = gate_close("retire.marked");
    restart(CRASH);
    gate_await(gate);
    put(cache, "k", "new");
    cr_assert_str_neq(value_of(reader, "k"), "old");
    eventually(strcmp(value_of(reader, "k"), "new") == 0);

    gate_open(gate);
    eventually(bytes_held_by(idle) <= MOST_KEPT);
}

static pid_t start_in_background(void)
{
    pid_t starter = child_fork();
    if (starter == 0) {
        larder_primary *child;
        if (larder_primary_spawn(sandbox_cache, &config, &child) == LARDER_OK)
            pause();
        child_exit();
    }
    return starter;
}

static const char *fatal_point;

static void die_at_fatal_point(const char *name)
{
    if (strcmp(name, fatal_point) == 0)
        kill(getpid(), SIGKILL);
}

Test(retirement, the_next_primary_finishes_what_a_crashed_successor_began)
{
    const char *const points[] = {"takeover.retired", "retire.marked", "retire.unindexed"};
    serve();
    put(cache, "k", "v");
    for (size_t i = 0; i < 2 * COUNT_OF(points); i++) {
        larder *idle = attach(NULL);
        end(i % 2 == 0 ? STOP : CRASH);
        fatal_point = points[i / 2];
        probe_observer = die_at_fatal_point;
        child_join(start_in_background());
        probe_observer = NULL;
        serve();
        cr_assert_leq(bytes_held_by(idle), MOST_KEPT);
        eventually(strcmp(value_of(idle, "k"), "v") == 0);
        assert_number(region_count(), 1);
        larder_close(idle);
    }
}

Test(retirement, an_idle_worker_takes_no_fault_once_the_tmpfs_is_full_again)
{
    static const char page[4 * KIB];
    char tmpfs[128];
    *(char *)bytes_copy(tmpfs, bytes_of(sandbox_path("tmpfs"))) = '\0';
    check(mkdir(tmpfs, 0700) == 0);
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("tmpfs", tmpfs, "tmpfs", 0, "size=8m") != 0)
        cr_skip_test("cannot mount a file system: %s", strerror(errno));
    config.tmpfs = tmpfs;
    serve();
    stock();
    larder *reader = attach(NULL);
    larder *writer = attach(NULL);
    restart(STOP);
    int hog = open(text_of("%s/hog", tmpfs), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    check(umount2(tmpfs, MNT_DETACH) == 0);
    while (write(hog, page, sizeof page) > 0)
        continue;
    assert_number(errno, ENOSPC);

    put(writer, "k", "v");
    eventually(series_read(reader, in_files, 0));
}

/* ---- Workers of another user ---------------------------------------------------------------- */

/* Starts a primary without privileges, whose workers are this process's. */
static void serve_as_owner(void)
{
    _Atomic pid_t *started = shared_memory(sizeof *started);
    if (chown(sandbox_root, OWNER, OWNER) != 0)
        cr_skip_test("only root can act as another user");
    pid_t starter = child_fork();
    if (starter == 0) {
        pid_t pid;
        require(setgroups(0, NULL) == 0 && setgid(OWNER) == 0 && setuid(OWNER) == 0);
        require(prctl(PR_SET_DUMPABLE, 1) == 0);
        require(larder_serve_detached(sandbox_cache, &config, &pid) == LARDER_OK);
        *started = pid;
        child_exit();
    }
    child_join(starter);
    primary = *started;
}

Test(retirement, a_stop_leaves_the_name_only_for_workers_that_a_successor_could_not_reach)
{
    serve_as_owner();
    larder *idle = attach(NULL);
    put(idle, "k", "v");
    process_signal(primary, SIGTERM);
    assert_number(region_count(), 1);
    assert_value(idle, "k", "v");

    serve_as_owner();
    assert_logged(LARDER_LOG_INFO, "restored the snapshot");
    cr_assert_leq(bytes_held_by(idle), MOST_KEPT);
    assert_number(region_count(), 1);
    assert_ok(larder_stop(idle, 0));
    assert_number(region_count(), 0);
}

Test(retirement, a_successor_without_privileges_frees_the_memfd_of_its_own_users_workers)
{
    choose_memory(true);
    serve_as_owner();
    struct gate *gate = gate_close("test.idle");
    pid_t worker = child_fork();
    if (worker == 0) {
        require(setgroups(0, NULL) == 0 && setgid(OWNER) == 0 && setuid(OWNER) == 0);
        require(prctl(PR_SET_DUMPABLE, 1) == 0);
        larder *idle = attach(NULL);
        PROBE("test.idle");
        require(bytes_held_by(idle) <= MOST_KEPT);
        child_exit();
    }
    gate_await(gate);
    process_signal(primary, SIGKILL);
    serve_as_owner();
    gate_open(gate);
    child_join(worker);
}

/* ---- Workers in the middle of a read -------------------------------------------------------- */

static bool holds(const char *key, const char *expected)
{
    return strcmp(tiered_value_of(cache, key), expected) == 0;
}

static bool reads_quickly(void)
{
    return strcmp(value_of(cache, "memory"), "in memory") == 0;
}

static bool reads_slowly(void)
{
    void *value;
    return larder_get_alloc(cache, TEXT("memory"), &value, NULL) == LARDER_OK &&
           strcmp(value, "in memory") == 0;
}

static bool reads_disk(void)
{
    return holds("disk", "on disk");
}

static bool misses_the_dead(void)
{
    return holds("dead", "(miss)");
}

static bool misses_the_dead_on_disk(void)
{
    return holds("dead on disk", "(miss)");
}

static bool reads_a_tags_time(void)
{
    int64_t time;
    return larder_tag_time(cache, LIST("doomed"), &time) == LARDER_OK && time == time_wall();
}

static bool lists_all(void)
{
    larder_cursor *cursor;
    const void *key;
    size_t len;
    unsigned count = 0;
    larder_status status;
    require(larder_cursor_open(cache, &(larder_cursor_options){.prefix = TEXT("listed")},
                               &cursor) == LARDER_OK);
    while ((status = larder_cursor_next(cursor, &key, &len, NULL)) == LARDER_OK)
        count++;
    return status == LARDER_MISS && count == 2000;
}

static const struct paused_read {
    const char *point;
    bool (*is_right)(void);
} paused_reads[] = {
    {"read.slot-loaded", reads_quickly},
    {"read.copied", reads_quickly},
    {"read.slot-loaded", reads_slowly},
    {"read.between-tiers", reads_disk},
    {"lookup.located", reads_disk},
    {"read.doubtful", misses_the_dead},
    {"lookup.located", misses_the_dead_on_disk},
    {"read.slot-loaded", reads_a_tags_time},
    {"cursor.stepping", lists_all},
    {"lookup.located", lists_all},
};

static void store_one_of_each(void)
{
    store(((struct series){"listed", 2000, 10}));
    put(cache, "disk", "on disk");
    put(cache, "dead on disk", "v", TAGS("doomed"));
    evict_to_files();
    put(cache, "memory", "in memory");
    put(cache, "dead", "v", TAGS("doomed"));
    await_applied(cache);
}

Test(retirement, a_read_that_is_under_way_gives_the_successors_answer)
{
    for (size_t i = 0; i < COUNT_OF(paused_reads); i++) {
        serve();
        store_one_of_each();
        /* The primary dies before a sweep can remove what this kills. */
        struct gate *applied = gate_close("commit.recorded");
        larder_write invalidation = {LARDER_OP_INVALIDATE, TAGS("doomed")};
        assert_ok(larder_submit(cache, &invalidation, 1, 0, NULL));
        gate_await(applied);
        process_signal(primary, SIGKILL);

        struct gate *gate = gate_close(paused_reads[i].point);
        pid_t reader = child_fork();
        if (reader == 0) {
            require(paused_reads[i].is_right());
            child_exit();
        }
        gate_await(gate);
        primary = primary_start(&config);
        cr_assert_leq(bytes_held_by(cache), MOST_KEPT);
        stats_of(cache);
        gate_open(gate);
        child_join(reader);
        forget();
    }
}
