/* How many processes are made when workers want a primary. */
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/probe.h"
#include "launch/common.h"
#include "launch/launch.h"

#define RACERS 16

SANDBOX_SUITE(racing);

static struct {
    atomic_uint made;
    atomic_uint waiting;
    atomic_uint started;
} * race;

static bool count_processes(const char *name)
{
    race->made += strcmp(name, "launch.spawning") == 0;
    if (strcmp(name, "stop.saved") == 0)
        raise(SIGSTOP);
    return false;
}

Test(racing, starters_make_one_process_between_them)
{
    race = shared_memory(sizeof *race);
    probe_hook = count_processes;
    const larder_config config = small_config();
    pid_t racers[RACERS];
    for (size_t i = 0; i < RACERS; i++) {
        if ((racers[i] = child_fork()) != 0)
            continue;
        race->waiting++;
        while (race->waiting < RACERS)
            pause_briefly(0);
        struct error error;
        larder_status status = launch_daemon(sandbox_cache, &config, &error);
        require(status == LARDER_OK || status == LARDER_RUNNING);
        race->started += status == LARDER_OK;
        child_exit();
    }
    for (size_t i = 0; i < RACERS; i++)
        child_join(racers[i]);
    cr_assert_eq(race->started, 1);
    cr_assert_eq(race->made, 1);
}

Test(racing, no_process_is_made_while_the_last_primary_is_stopping)
{
    race = shared_memory(sizeof *race);
    probe_hook = count_processes;
    const larder_config config = small_config();
    pid_t last = primary_start(&config);
    cr_assert_eq(kill(last, SIGTERM), 0);
    eventually(strstr(contents_of(text_of("/proc/%d/status", last)), "State:\tT") != NULL);

    struct error error;
    race->made = 0;
    for (int i = 0; i < 20; i++)
        assert_status(launch_daemon(sandbox_cache, &config, &error), LARDER_RUNNING);
    cr_assert_eq(race->made, 0);
    process_signal(last, SIGCONT);
    child_join(last);
    assert_ok(launch_daemon(sandbox_cache, &config, &error));
    cr_assert_eq(race->made, 1);
}
