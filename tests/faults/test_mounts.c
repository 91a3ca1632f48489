/* File systems that are too small or read-only, in a mount namespace of the test's own. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "faults/common.h"

static char mounted[128];

static void leave(void)
{
    if (mounted[0] != '\0')
        umount2(mounted, MNT_DETACH);
    sandbox_leave();
}

TestSuite(mounts, .init = suite_enter, .fini = leave, .timeout = 120);

static void mount_or_skip(const char *source, const char *target, unsigned long flags,
                          const char *options)
{
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount(source, target, "tmpfs", flags, options) != 0)
        cr_skip_test("cannot mount a file system: %s", strerror(errno));
    *(char *)bytes_copy(mounted, bytes_of(target)) = '\0';
}

static void use_tmpfs(const char *options)
{
    check(mkdir(sandbox_path("tmpfs"), 0700) == 0);
    mount_or_skip("tmpfs", sandbox_path("tmpfs"), 0, options);
    config.tmpfs = mounted;
    config.max_value = 8 * KIB;
}

/* Touches every page of the arena, where one that was not reserved would raise SIGBUS. */
static void fill_memory(void)
{
    const struct series bulk = {"bulk", (unsigned)(2 * config.memory / (8 * KIB)), 8 * KIB};
    store(bulk, .flags = LARDER_NO_DISK);
    cr_assert(series_read(cache, bulk, bulk.count - 1));
}

Test(mounts, a_tmpfs_smaller_than_the_cache_gives_way_to_a_memfd_with_a_warning)
{
    use_tmpfs("size=512k");
    serve();
    assert_logged(LARDER_LOG_WARNING, "No space left");
    assert_logged(LARDER_LOG_WARNING, "using a memfd");
    assert_number(region_count(), 0);
    stock();
    fill_memory();
    restart(STOP);
    assert_stock_is_whole();
}

static void take_all_space(void)
{
    static const char page[4 * KIB];
    int fd = open(text_of("%s/hog", mounted), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    while (write(fd, page, sizeof page) > 0)
        continue;
    check(errno == ENOSPC);
    close(fd);
}

Test(mounts, a_tmpfs_that_fills_up_later_harms_neither_the_cache_nor_its_recovery)
{
    use_tmpfs("size=8m");
    serve();
    assert_number(region_count(), 1);
    take_all_space();
    fill_memory();
    stock();

    restart(CRASH);
    assert_logged(LARDER_LOG_INFO, "recovered the region");
    assert_logged(LARDER_LOG_WARNING, "will not survive a crash");
    assert_stock_is_whole();
    assert_number(region_count(), 0);
}

Test(mounts, a_read_only_directory_refuses_a_primary_and_admits_a_worker)
{
    serve();
    stock();
    /* The primary stays behind in the namespace where the directory is writable. */
    mount_or_skip(sandbox_cache, sandbox_cache, MS_BIND, NULL);
    check(mount(NULL, sandbox_cache, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL) == 0);
    larder_close(cache);
    cache = attach(NULL);
    put(cache, "k", "v");
    assert_whole(in_files);
    end(CRASH);

    cr_assert_neq(larder_serve_detached(sandbox_cache, &config, NULL), LARDER_OK);
    assert_contains(larder_errmsg(NULL), sandbox_cache);
    assert_contains(larder_errmsg(NULL), "Read-only file system");
    check(umount2(sandbox_cache, MNT_DETACH) == 0);
    serve();
    assert_tiered("k", "v");
    assert_stock_is_whole();
}

Test(mounts, check_takes_nothing_that_a_full_disk_cut_short_for_damage)
{
    const struct series many = {"many", 2000, 8};
    check(mkdir(sandbox_cache, 0700) == 0);
    mount_or_skip("tmpfs", sandbox_cache, 0, "size=1m,mode=0700");
    serve();
    store(many);
    evict_to_files();
    take_all_space();
    series_delete(many);
    assert_logged(LARDER_LOG_WARNING, "No space left");
    assert_sound();
    store(((struct series){"more", 200, 500}));
    assert_sound();
    end(CRASH);
    assert_sound();
}

Test(mounts, a_parent_that_cannot_be_made_is_reported_by_its_cause)
{
    check(mkdir(sandbox_cache, 0700) == 0);
    mount_or_skip("tmpfs", sandbox_cache, MS_RDONLY, NULL);
    assert_status(larder_serve_detached(file_path("a/b"), &config, NULL), LARDER_IO);
    assert_contains(larder_errmsg(NULL), text_of("%s: Read-only file system", file_path("a")));
}
