/* stop --discard, on a cache that has no primary. */
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "program.h"

UNSERVED_SUITE(discard);

static void fill_both_tiers(void)
{
    assert_quiet(run("serve", "--detach", SMALL, "--max-entries", "100"));
    assert_prints(
        shell("seq 1000 | sed 's/.*/{\"key\": \"&\", \"value\": \"v\"}/' | larder import"),
        "imported 1,000 entries\n");
    assert_ok(larder_open(sandbox_cache, NULL, &cache));
}

static void assert_discards_all_but_a_file_of_the_users(void)
{
    assert_quiet(shell("echo mine > $LARDER_DIR/notes"));
    assert_quiet(run("stop", "--discard"));
    assert_prints(shell("ls -A $LARDER_DIR; cat $LARDER_DIR/notes"), "notes\nmine\n");
    cr_assert_neq(larder_has(cache, BYTES("1000")), LARDER_OK);
    assert_quiet(run("serve", "--detach", SMALL));
    assert_quiet(run("keys"));
}

Test(discard, a_stopped_cache_is_removed)
{
    fill_both_tiers();
    assert_quiet(run("stop"));
    assert_discards_all_but_a_file_of_the_users();
}

Test(discard, a_crashed_cache_is_removed)
{
    fill_both_tiers();
    pid_t pid = (pid_t)statistic("pid");
    struct pollfd exited = {.fd = pidfd_open(pid, 0), .events = POLLIN};
    cr_assert(exited.fd >= 0 && kill(pid, SIGKILL) == 0 && poll(&exited, 1, -1) == 1);
    close(exited.fd);
    assert_discards_all_but_a_file_of_the_users();
}

Test(discard, a_directory_that_is_no_caches_is_left_as_it_is)
{
    assert_fails(shell("larder -d absent stop --discard"), 3, "no primary");
    assert_quiet(shell("test ! -e absent && mkdir -m 700 own && echo mine > own/log"));
    assert_fails(shell("larder -d own stop --discard"), 3, "no primary");
    assert_quiet(shell("echo mine > own/snapshot"));
    assert_fails(shell("larder -d own stop --discard"), 3, "is not the cache's");
    assert_prints(shell("cat own/*"), "mine\nmine\n");
}

Test(discard, the_default_directory_is_found)
{
    assert_quiet(
        shell("unset LARDER_DIR; export HOME=$PWD/home;"
              "for XDG_CACHE_HOME in '' relative $PWD/xdg; do export XDG_CACHE_HOME;"
              "  larder serve --detach --memory 2M && larder stop && larder stop --discard;"
              "done; find home xdg -type f"));
}
