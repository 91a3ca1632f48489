/*
 * The primary is killed at a named point: the first time it gets there, then the second, and so on.
 * The handle starts a new one and retries, and after each crash the cache has to pass the integrity
 * check and agree with the model.
 */
#include <glob.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/probe.h"
#include "base/util.h"
#include "support/model.h"

SANDBOX_SUITE(crash_points);

#define MOST_STEPS 40000

static struct trap {
    char point[32];
    char broken[48];      /* an ordering to get wrong, or empty */
    atomic_int countdown; /* crash when this reaches 0 */
    atomic_bool has_fired;
} * trap;

static struct model model;
static larder *cache;
static pid_t test_pid;

static void remove_regions(void)
{
    glob_t found;
    if (glob(sandbox_path("larder-*"), 0, NULL, &found) != 0)
        return;
    for (size_t i = 0; i < found.gl_pathc; i++)
        unlink(found.gl_pathv[i]);
    globfree(&found);
}

static bool at_probe(const char *name)
{
    if (trap->countdown > 0 && strcmp(name, trap->point) == 0 && getpid() != test_pid &&
        --trap->countdown == 0) {
        trap->has_fired = true;
        kill(getpid(), SIGKILL);
    }
    return name[0] == 'b' && strcmp(name, trap->broken) == 0;
}

static void begin(const char *broken)
{
    static larder_config config = {.memory = 256 * KIB, .disk = MIB, .max_workers = 8};
    config.tmpfs = sandbox_root;
    test_pid = getpid();
    trap = shared_memory(sizeof *trap);
    bytes_copy(trap->broken, bytes_of(broken));
    probe_hook = at_probe;
    time_freeze();
    cache = cache_open(&(larder_options){
        .config = &config, .timeout_ms = 60000, .attempts = 10, .start = LARDER_START_DAEMON});
    model_open(&model, cache, 7);
    for (int i = 0; i < 1000; i++)
        model_step(&model);
}

static void end(void)
{
    model_close(&model);
    larder_close(cache);
}

/* ---- Ways to make the primary pass a point -------------------------------------------------- */

static void by_changing(void)
{
    model_step(&model);
}

static void change_a_little(void)
{
    for (int i = 0; i < 30; i++)
        model_step(&model);
}

static void by_snapshot(void)
{
    change_a_little();
    larder_snapshot(cache);
}

static void by_restart(void)
{
    change_a_little();
    larder_stop(cache, 0);
    stats_of(cache);
}

static void by_recovery(void)
{
    change_a_little();
    process_signal((pid_t)stats_of(cache).pid, SIGKILL);
    stats_of(cache);
}

/* Returns false at the first disagreement. */
static bool crash_at(const char *point, int occurrence, void (*drive)(void))
{
    *(char *)bytes_copy(trap->point, bytes_of(point)) = '\0';
    trap->has_fired = false;
    trap->countdown = occurrence;
    for (int i = 0; !trap->has_fired && model.fault[0] == '\0'; i++) {
        check(i < MOST_STEPS, "%s was never reached", point);
        drive();
    }
    /* Answered, this shows that a new primary is up. */
    stats_of(cache);
    model_compare(&model);
    while (waitpid(-1, NULL, WNOHANG) > 0)
        continue;
    return model.fault[0] == '\0';
}

static void survives(const char *const *points, int occurrences, void (*drive)(void))
{
    begin("");
    for (; *points != NULL; points++) {
        for (int occurrence = 1; occurrence <= occurrences; occurrence++) {
            check(crash_at(*points, occurrence, drive), "%s #%d: %s", *points, occurrence,
                  model.fault);
            check(larder_check(sandbox_cache, NULL, NULL) == LARDER_OK, "%s #%d", *points,
                  occurrence);
        }
    }
    end();
}

#define POINTS(...) ((const char *const[]){__VA_ARGS__, NULL})

Test(crash_points, at_each_step_of_a_change)
{
    survives(POINTS("log.half-written", "commit.staged", "commit.armed", "index.swapped",
                    "commit.indexed", "commit.linked", "commit.applied", "commit.recorded",
                    "reply.sending", "journal.writing", "journal.written"),
             10, by_changing);
}

Test(crash_points, at_each_step_of_making_room)
{
    survives(POINTS("log.copied", "log.released", "spill.in-ring", "evict.spilled", "stamp.floored",
                    "promote.loaded", "disk-index.removed"),
             6, by_changing);
}

Test(crash_points, at_each_step_of_a_spill)
{
    survives(POINTS("spill.writing", "spill.written", "spill.accepted", "spill.relocated"), 5,
             by_changing);
}

/* Entries that never die keep their segments from emptying, so that they have to be compacted. */
static void by_compaction(void)
{
    static larder *ballast;
    static int steps;
    enum {
        EVERY = 10,
        MOST = 1500
    };
    if (ballast == NULL)
        assert_ok(larder_open_namespace(cache, "ballast", &ballast));
    model_step(&model);
    if (steps < EVERY * MOST && steps++ % EVERY == 0)
        put(ballast, text_of("%d", steps / EVERY), "ballast");
    for (int i = 0; trap->has_fired && i < steps / EVERY; i++)
        assert_ok(larder_has(ballast, TEXT(text_of("%d", i))));
}

Test(crash_points, at_each_step_of_a_compaction)
{
    survives(POINTS("compaction.visited", "compaction.moved", "compaction.compacted",
                    "segment.forgotten", "segment.unlinked"),
             3, by_compaction);
}

#define SNAPSHOT_POINTS                                                                    \
    "snapshot.withdrawn", "snapshot.removed", "snapshot.block-written", "snapshot.synced", \
        "snapshot.renamed", "snapshot.recorded"

Test(crash_points, at_each_step_of_a_snapshot)
{
    survives(POINTS(SNAPSHOT_POINTS), 3, by_snapshot);
}

Test(crash_points, at_each_step_of_a_stop_and_a_restore)
{
    survives(POINTS(SNAPSHOT_POINTS, "stop.saved", "stop.recorded", "takeover.created",
                    "restore.block", "takeover.filled", "takeover.retired",
                    "restore.snapshot-removed"),
             2, by_restart);
}

Test(crash_points, at_each_step_of_a_recovery)
{
    survives(POINTS("takeover.created", "recover.record", "takeover.filled", "takeover.retired",
                    SNAPSHOT_POINTS),
             3, by_recovery);
}

/* ---- The same tests catch a cache that gets its order wrong --------------------------------- */

static void is_caught(const char *broken, const char *point, const char *symptom)
{
    begin(broken);
    for (int round = 0; crash_at(point, 1 + round % 10, by_changing); round++)
        check(round < 500, "%s went unnoticed", broken);
    if (symptom != NULL)
        assert_contains(model.fault, symptom);
    end();
}

Test(crash_points, evicting_before_spilling_is_caught)
{
    is_caught("broken.unlink-before-spill", "spill.in-ring", "lost");
}

Test(crash_points, changing_the_index_before_arming_the_intent_is_caught)
{
    is_caught("broken.armed-late", "commit.applied", NULL);
}

Test(crash_points, disarming_before_recording_the_outcome_is_caught)
{
    is_caught("broken.disarmed-early", "commit.applied", NULL);
}

/* The crash comes after the delete has returned, and takes the region with it. */
static bool delete_is_revived(void)
{
    put(cache, "doomed", "value");
    assert_ok(larder_snapshot(cache));
    pid_t primary = (pid_t)stats_of(cache).pid;
    assert_ok(larder_delete(cache, TEXT("doomed")));
    process_signal(primary, SIGKILL);
    remove_regions();
    stats_of(cache);
    return larder_has(cache, TEXT("doomed")) == LARDER_OK;
}

Test(crash_points, a_delete_is_in_the_journal_before_it_is_acknowledged)
{
    begin("");
    for (int round = 0; round < 10; round++)
        cr_assert_not(delete_is_revived());
    end();
}

Test(crash_points, replying_before_writing_the_journal_is_caught)
{
    begin("broken.reply-before-journal");
    for (int round = 0; !delete_is_revived(); round++)
        check(round < 100);
    end();
}
