/* The disk tier, snapshots and restarts. */
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "program.h"

UNSERVED_SUITE(disk);

#define SERVE_ONE_ENTRY "serve", "--detach", SMALL, "--max-entries", "1"

static void serve_with_one_entry_in_each_tier(void)
{
    assert_quiet(run(SERVE_ONE_ENTRY));
    assert_quiet(run("set", "cold", "41", "--tag", "t", "--ttl", "1d"));
    assert_quiet(run("set", "hot", "v"));
}

static void assert_tier(const char *key, const char *tier)
{
    char row[64];
    snprintf(row, sizeof row, "^tier +%s$", tier);
    cr_assert_eq(run("inspect", key), 0, "%s", last.err);
    assert_line(row);
}

static size_t count_files(const char *pattern)
{
    glob_t found;
    size_t count = glob(sandbox_path(pattern), 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    return count;
}

static void overwrite(const char *name, off_t offset, const char *text)
{
    int fd = open(sandbox_path(name), O_WRONLY | O_CLOEXEC);
    cr_assert_eq(pwrite(fd, text, strlen(text), offset), (ssize_t)strlen(text));
    close(fd);
}

Test(disk, get_reads_an_evicted_entry_unless_it_is_memory_only)
{
    serve_with_one_entry_in_each_tier();
    cr_assert_eq(statistic("disk_limit"), 4 * 1024 * 1024);
    cr_assert_eq(statistic("disk_entries"), 1);
    assert_prints(run("get", "hot", "--memory-only"), "v");
    assert_fails(run("get", "cold", "--memory-only"), 1, "cold");
    assert_tier("cold", "disk");

    assert_prints(run("get", "cold"), "41");
    cr_assert_eq(statistic("disk_hits"), 1);
    assert_prints(run("get", "cold", "--memory-only"), "41");
}

Test(disk, the_other_commands_see_one_cache_and_inspect_names_the_tier)
{
    serve_with_one_entry_in_each_tier();
    assert_quiet(run("has", "cold"));
    assert_prints(run("keys", "--tag", "t"), "cold\n");
    cr_assert_eq(run("ttl", "cold"), 0);
    assert_line("^86[34][0-9][0-9]$");
    assert_tier("hot", "memory");
    assert_tier("cold", "disk");
    assert_line("^tag +t$");

    assert_prints(run("incr", "cold"), "42\n");
    assert_tier("hot", "disk");
    assert_quiet(run("del", "hot"));
    assert_prints(run("keys"), "cold\n");
}

Test(disk, a_no_disk_entry_is_gone_after_an_eviction_or_a_restart)
{
    assert_quiet(run(SERVE_ONE_ENTRY));
    assert_quiet(run("set", "evicted", "v", "--no-disk"));
    assert_quiet(run("set", "resident", "v", "--no-disk"));
    assert_tier("resident", "memory \\(no-disk\\)");
    assert_prints(run("keys"), "resident\n");
    assert_quiet(run("stop"));
    assert_quiet(run(SERVE_ONE_ENTRY));
    assert_prints(run("keys"), "");
}

Test(disk, off_means_no_tier_and_no_snapshot_and_removes_the_old_ones)
{
    serve_with_one_entry_in_each_tier();
    assert_quiet(run("stop"));
    assert_quiet(run(SERVE_ONE_ENTRY, "--disk", "off"));
    cr_assert_eq(statistic("disk_limit") + statistic("disk_memory"), 0);
    assert_prints(run("keys"), "");

    assert_quiet(run("set", "a", "v"));
    assert_quiet(run("set", "b", "v"));
    assert_prints(run("keys"), "b\n");
    assert_fails(run("snapshot"), 1, "off");
    assert_quiet(run("stop"));
    cr_assert_eq(count_files("cache/snapshot*") + count_files("cache/segment-*"), 0);
}

Test(disk, a_malformed_or_impossible_size_is_bad_usage)
{
    assert_fails(run("serve", "--disk", "lots"), 2, "--disk: \"lots\" is not a size");
    assert_fails(run("serve", "--disk", "0"), 2, "must not be 0");
    assert_fails(run("serve", "--disk", "255K"), 2, "256K to 256G, or off");
    assert_fails(run("serve", "--disk", "257G", "--detach"), 2, "256K to 256G, or off");
}

Test(disk, stop_keeps_both_tiers_and_stop_with_discard_empties_the_directory)
{
    serve_with_one_entry_in_each_tier();
    assert_quiet(run("stop"));
    assert_quiet(run(SERVE_ONE_ENTRY));
    assert_tier("hot", "memory");
    assert_tier("cold", "disk");

    assert_quiet(run("stop", "--discard"));
    cr_assert_eq(count_files("cache/*"), 0);
    assert_quiet(run(SERVE_ONE_ENTRY));
    assert_prints(run("keys"), "");
}

Test(disk, snapshot_saves_what_a_crash_would_lose_with_the_memory)
{
    const char *tmpfs = sandbox_path("tmpfs");
    cr_assert_eq(mkdir(tmpfs, 0700), 0);
    assert_quiet(run("serve", "--detach", SMALL, "--tmpfs", tmpfs));
    assert_quiet(run("set", "kept", "v"));
    assert_quiet(run("set", "deleted", "v"));
    assert_quiet(run("snapshot"));
    assert_quiet(run("del", "deleted"));

    pid_t primary = (pid_t)statistic("pid");
    cr_assert(kill(primary, SIGKILL) == 0 && waitpid(primary, NULL, 0) == primary);
    sandbox_remove_tree(tmpfs);
    assert_quiet(run("serve", "--detach", SMALL));
    assert_prints(run("keys"), "kept\n");
}

Test(disk, check_works_live_or_stopped_and_names_each_damaged_file)
{
    assert_fails(run("check"), 3, sandbox_cache);
    serve_with_one_entry_in_each_tier();
    cr_assert_eq(run("check"), 0, "%s", last.err);
    assert_line("^memory is sound$");
    assert_line("^[0-9]+ files are sound$");
    assert_quiet(run("stop"));
    assert_prints(run("check"), "3 files are sound; no primary is running\n");

    glob_t segments;
    cr_assert_eq(glob(sandbox_path("cache/segment-*"), 0, NULL, &segments), 0);
    overwrite(segments.gl_pathv[0] + strlen(sandbox_root), 60, "damage");
    cr_assert_eq(truncate(sandbox_path("cache/snapshot"), 100), 0);
    assert_fails(run("check"), 3, "\"snapshot\"");
    assert_contains(last.err, strrchr(segments.gl_pathv[0], '/') + 1);
    assert_contains(last.err, "found 2 problems");
    globfree(&segments);
}

Test(disk, serve_exits_3_on_a_file_of_a_newer_format)
{
    serve_with_one_entry_in_each_tier();
    assert_quiet(run("stop"));
    overwrite("cache/snapshot", 8, "\x63");
    assert_fails(run(SERVE_ONE_ENTRY), 3, "\"snapshot\" has format version 99");
}

Test(disk, a_restore_shows_progress_on_a_terminal_and_nowhere_else)
{
    assert_quiet(run_on_terminal("serve", "--detach", SMALL));
    assert_ok(larder_open(sandbox_cache, NULL, &cache));
    for (int i = 0; i < 1000; i++) {
        char key[16];
        snprintf(key, sizeof key, "%d", i);
        assert_ok(larder_set(cache, key, strlen(key), letters(1000), 1000, NULL));
    }
    assert_quiet(run("stop"));
    assert_quiet(run("serve", "--detach", SMALL));
    assert_quiet(run("stop"));

    cr_assert_eq(run_on_terminal("serve", "--detach", SMALL), 0);
    assert_line("^(\rrestoring the snapshot: [0-9]{1,2}%)+\r\033\\[K$");
    cr_assert_eq(statistic("entries"), 1000);
}
