/* Reader processes verify every byte while writers overwrite, evict and reuse a tiny arena. */
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

#include "base/util.h"
#include "support/fixture.h"

SANDBOX_SUITE(torn_reads);

#define READERS 3
#define WRITERS 2
#define STEADY_KEY 0
#define CHURNED_KEYS 1000
#define MOST_WORDS 400

struct board {
    atomic_bool done;
    _Atomic uint64_t acknowledged; /* the steady key's serial */
    _Atomic uint64_t writes;
    _Atomic uint64_t reads[READERS];
    _Atomic uint64_t hits;
};

struct scene {
    struct board *board;
    larder *cache;
    pid_t primary;
    pid_t readers[READERS];
    pid_t writers[WRITERS];
};

/* A value's first word is its serial, and its length and all the rest follow from that and the key.
 */
static size_t make_value(uint64_t key, uint64_t serial, uint64_t *words)
{
    uint64_t state = key << 40 ^ serial;
    size_t count = 1 + random_below(&state, serial % 4 == 0 ? MOST_WORDS : 16);
    words[0] = serial;
    for (size_t i = 1; i < count; i++)
        words[i] = random_next(&state);
    return count * sizeof *words;
}

static void write_key(larder *cache, uint64_t key, uint64_t serial)
{
    uint64_t words[MOST_WORDS];
    larder_set_options tagged = {TAGS("churned")};
    size_t len = make_value(key, serial, words);
    require(larder_set(cache, &key, sizeof key, words, len,
                       key != STEADY_KEY && serial % 2 == 0 ? &tagged : NULL) == LARDER_OK);
}

/*
 * The first writer overwrites the steady key between its other writes. The second stays only a few
 * writes ahead of it, so the steady key is never the oldest and a miss on it is a fault.
 */
static _Noreturn void run_writer(larder *cache, struct board *board, bool first)
{
    uint64_t random = first;
    for (uint64_t serial = 1; !board->done; serial++, board->writes++) {
        uint64_t seen = board->acknowledged;
        if (first) {
            write_key(cache, STEADY_KEY, seen + 1);
            board->acknowledged = seen + 1;
        }
        write_key(cache, 1 + random_below(&random, CHURNED_KEYS), serial);
        if (serial % 1000 == 0)
            require(larder_invalidate(cache, (const char *[]){"churned"}, 1, NULL) == LARDER_OK);
        while (!first && serial % 8 == 0 && board->acknowledged == seen && !board->done)
            sched_yield();
    }
    child_exit();
}

static _Noreturn void run_reader(larder *cache, struct board *board, unsigned number)
{
    uint64_t random = 100 + number;
    uint64_t words[MOST_WORDS];
    uint64_t expected[MOST_WORDS];
    for (uint64_t round = 0; !board->done; round++, board->reads[number]++) {
        uint64_t key = round % 2 == 0 ? STEADY_KEY : 1 + random_below(&random, CHURNED_KEYS);
        uint64_t acknowledged = board->acknowledged;
        size_t len;
        larder_status status = larder_get(cache, &key, sizeof key, words, sizeof words, &len);
        if (status == LARDER_MISS && key != STEADY_KEY)
            continue;
        require(status == LARDER_OK && len >= sizeof *words);
        require(len == make_value(key, words[0], expected) && memcmp(words, expected, len) == 0);
        require(key != STEADY_KEY || words[0] >= acknowledged);
        board->hits += key != STEADY_KEY;
        if (round % 64 == 0)
            sched_yield();
    }
    child_exit();
}

static struct scene scene_start(void)
{
    struct scene scene = {.board = shared_memory(sizeof *scene.board)};
    scene.primary = primary_start(&(larder_config){.memory = 256 * KIB, .max_workers = 16});
    scene.cache = cache_open(&(larder_options){.timeout_ms = 60000});
    write_key(scene.cache, STEADY_KEY, 0);
    for (unsigned i = 0; i < READERS; i++) {
        if ((scene.readers[i] = child_fork()) == 0)
            run_reader(scene.cache, scene.board, i);
    }
    for (unsigned i = 0; i < WRITERS; i++) {
        if ((scene.writers[i] = child_fork()) == 0)
            run_writer(scene.cache, scene.board, i == 0);
    }
    return scene;
}

static void await_more(_Atomic uint64_t *counter, uint64_t more)
{
    uint64_t goal = *counter + more;
    for (uint64_t seen = *counter; seen < goal; seen = *counter)
        eventually(*counter > seen);
}

static void scene_finish(struct scene *scene)
{
    scene->board->done = true;
    for (unsigned i = 0; i < READERS; i++)
        child_join(scene->readers[i]);
    for (unsigned i = 0; i < WRITERS; i++)
        child_join(scene->writers[i]);
    cr_assert_gt(scene->board->hits, 0);
    cr_assert_gt(stats_of(scene->cache).evictions, 0);
    larder_close(scene->cache);
}

Test(torn_reads, every_value_is_whole_and_an_overwritten_key_never_misses)
{
    struct scene scene = scene_start();
    await_more(&scene.board->writes, 15000);
    scene_finish(&scene);
}

Test(torn_reads, a_reader_may_be_paused_while_the_arena_is_lapped)
{
    struct scene scene = scene_start();
    for (unsigned round = 0; round < 24; round++) {
        pid_t reader = scene.readers[round % READERS];
        await_more(&scene.board->reads[round % READERS], 100);
        process_signal(reader, SIGSTOP);
        await_more(&scene.board->writes, 500);
        process_signal(reader, SIGCONT);
    }
    scene_finish(&scene);
}

Test(torn_reads, readers_carry_on_wherever_the_primary_is_stopped)
{
    struct scene scene = scene_start();
    for (unsigned round = 0; round < 60; round++) {
        await_more(&scene.board->writes, 100);
        process_signal(scene.primary, SIGSTOP);
        for (unsigned i = 0; i < READERS; i++)
            await_more(&scene.board->reads[i], 2 * CHURNED_KEYS);
        process_signal(scene.primary, SIGCONT);
    }
    scene_finish(&scene);
}
