/* What real hosts do to a directory: cleaners, pruned links, and scripts that damage the page. */
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "faults/common.h"
#include "wire/control.h"

FAULT_SUITE(hosts);

/* ---- Cleaners ------------------------------------------------------------------------------- */

static bool cleaner_may_enter(void)
{
    int fd = open(sandbox_cache, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool locked = flock(fd, LOCK_EX | LOCK_NB) == 0;
    close(fd);
    return locked;
}

Test(hosts, the_directory_is_locked_against_cleaners_while_a_primary_runs)
{
    for (enum ending ending = STOP; ending < ENDINGS; ending++) {
        serve();
        assert_status(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_RUNNING);
        cr_assert_not(cleaner_may_enter());
        end(ending);
        cr_assert(cleaner_may_enter());
    }
}

Test(hosts, a_cleaner_that_holds_the_directory_delays_no_start)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    int fd = open(sandbox_cache, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    check(flock(fd, LOCK_EX) == 0);
    serve();
    close(fd);
    eventually(!cleaner_may_enter());
}

static void make_old(const char *path)
{
    check(utimensat(AT_FDCWD, path, (struct timespec[]){{1}, {1}}, 0) == 0, "%s", path);
}

static bool is_old(const char *path)
{
    struct stat file;
    check(stat(path, &file) == 0);
    return file.st_mtime == 1 || file.st_atime == 1;
}

Test(hosts, files_in_use_do_not_grow_old)
{
    const char *const vital[] = {".", "lock", "control", "socket"};
    serve();
    stock();
    end(STOP);
    make_old(file_path("segment-00000001"));
    serve();
    cr_assert_not(is_old(file_path("segment-00000001")));

    make_old(region_path());
    for (size_t i = 0; i < COUNT_OF(vital); i++)
        make_old(file_path(vital[i]));
    eventually(!is_old(region_path()));
    for (size_t i = 0; i < COUNT_OF(vital); i++)
        eventually(!is_old(file_path(vital[i])));
}

/* ---- Links ---------------------------------------------------------------------------------- */

/* The socket comes back at a tick, which has first looked at the directory. */
static void await_tick(void)
{
    check(unlink(file_path("socket")) == 0);
    eventually(file_exists("socket"));
}

Test(hosts, a_link_that_goes_costs_the_primary_its_workers_and_its_respawn_nothing)
{
    larder_primary *child;
    larder *again;
    check(symlink(sandbox_root, sandbox_path("release")) == 0);
    assert_ok(larder_primary_spawn(sandbox_path("release/cache"), &config, &child));
    assert_ok(larder_open(sandbox_path("release/cache"), NULL, &cache));
    stock();
    check(unlink(sandbox_path("release")) == 0);
    await_tick();
    put(cache, "k", "v");

    process_signal(larder_primary_pid(child), SIGKILL);
    time_advance(10 * SECOND);
    assert_stock_is_whole();
    assert_ok(larder_primary_respawn(child));
    cr_assert_neq(access(sandbox_path("release"), F_OK), 0);
    put(cache, "k", "again");
    assert_ok(larder_open_again(cache, &again));
    assert_value(again, "k", "again");
    assert_stock_is_whole();
    larder_close(again);
    larder_primary_close(child);
}

/* ---- The control page ----------------------------------------------------------------------- */

static size_t read_control(uint8_t page[2 * sizeof(struct control)])
{
    int fd = open(file_path("control"), O_RDONLY | O_CLOEXEC);
    ssize_t got = read(fd, page, 2 * sizeof(struct control));
    close(fd);
    check(got >= 0);
    return (size_t)got;
}

static void write_control(const void *bytes, size_t len)
{
    int fd = open(file_path("control"), O_WRONLY | O_CLOEXEC);
    check(write(fd, bytes, len) == (ssize_t)len && ftruncate(fd, (off_t)len) == 0);
    close(fd);
}

Test(hosts, a_control_page_that_is_cut_overwritten_or_put_back_from_a_copy_is_mended)
{
    uint8_t older[2 * sizeof(struct control)];
    uint8_t noise[sizeof older];
    uint8_t sound[sizeof older];
    uint8_t found[sizeof older];
    memset(noise, 'x', sizeof noise);
    serve();
    stock();
    size_t len = read_control(older);
    restart(STOP);
    snapshot();
    read_control(sound);

    const struct bytes harms[] = {{"", 0}, {sound, 20}, {noise, sizeof noise}, {older, len}};
    for (size_t i = 0; i < COUNT_OF(harms); i++) {
        write_control(harms[i].data, harms[i].len);
        eventually(read_control(found) == len && memcmp(found, sound, len) == 0);
    }
    eventually(log_names("control"));
    restart(CRASH);
    assert_logged(LARDER_LOG_INFO, "recovered the region");
    assert_stock_is_whole();
}

Test(hosts, a_worker_that_arrives_just_after_the_damage_attaches)
{
    serve();
    put(cache, "k", "v");
    write_control("", 0);
    larder *newcomer = attach(NULL);
    assert_value(newcomer, "k", "v");
    larder_close(newcomer);
}

Test(hosts, a_primary_that_cannot_mend_its_control_page_makes_way_for_another)
{
    struct rlimit limit;
    serve();
    check(getrlimit(RLIMIT_FSIZE, &limit) == 0);
    limit.rlim_cur = 0;
    check(prlimit(primary, RLIMIT_FSIZE, &limit, NULL) == 0);
    write_control("", 0);
    eventually(has_exited(primary));
    assert_logged(LARDER_LOG_ERROR, "the control page is damaged");
    serve();
    put(cache, "k", "v");
}
