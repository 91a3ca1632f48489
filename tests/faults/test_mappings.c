/* Workers that misuse the memory which they are given. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/exchange.h"
#include "faults/rogue.h"
#include "support/model.h"

FAULT_SUITE(mappings);

static size_t size_of(int fd)
{
    struct stat file;
    check(fstat(fd, &file) == 0);
    return (size_t)file.st_size;
}

static void assert_store_faults(const void *address)
{
    pid_t worker = child_fork();
    if (worker == 0) {
        /* Neither a sanitizer's report nor a core file is wanted. */
        signal(SIGSEGV, SIG_DFL);
        prctl(PR_SET_DUMPABLE, 0);
        volatile char *byte = (volatile char *)address;
        *byte = (char)~*byte;
        child_exit();
    }
    await_signal(worker, SIGSEGV);
}

Test(mappings, a_store_through_the_data_mapping_faults_and_changes_nothing)
{
    serve_watched();
    const struct view *view = &cache->link->view;
    const struct region *region = &view->region;
    const void *const parts[] = {
        region->header,
        region->sessions,
        region->bells,
        region->buckets,
        region->disk_index,
        region->arena,
        region->arena + region->shape.arena_size,
        view->attachment->pin,
    };
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        assert_store_faults(parts[i]);
    assert_others_are_unharmed();
    assert_sound();
}

static void assert_is_read_only(int fd)
{
    cr_assert_eq(mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0), MAP_FAILED);
    void *page = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);
    cr_assert_neq(page, MAP_FAILED);
    cr_assert_neq(mprotect(page, 1, PROT_READ | PROT_WRITE), 0);
    cr_assert_lt(pwrite(fd, "x", 1, 0), 0);
    cr_assert_neq(ftruncate(fd, 0), 0);
    cr_assert_neq(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, 4 * KIB), 0);
    munmap(page, 1);
}

Test(mappings, a_workers_descriptors_can_neither_write_the_data_nor_resize_the_hints)
{
    for (int in_memfd = 0; in_memfd <= 1; in_memfd++) {
        config.tmpfs = in_memfd ? sandbox_path("absent") : sandbox_root;
        serve_watched();
        struct rogue rogue = rogue_greet();
        assert_is_read_only(rogue.passed[PASSED_REGION]);
        assert_is_read_only(rogue.passed[PASSED_CONTROL]);
        cr_assert_neq(ftruncate(rogue.passed[PASSED_HINTS], 0), 0);
        cr_assert_neq(ftruncate(rogue.passed[PASSED_HINTS], GIB), 0);
        rogue_close(&rogue);
        assert_others_are_unharmed();
        end(STOP);
    }
}

/* All ones marks every entry as just used, so that none volunteers for eviction. */
static void scribble(volatile uint64_t *words, size_t size, uint64_t *seed)
{
    uint64_t pattern = random_below(seed, 3);
    for (size_t i = 0; i < size / sizeof *words; i++)
        words[i] = pattern == 0 ? UINT64_MAX : pattern == 1 ? 0 : random_next(seed);
}

Test(mappings, noise_in_the_writable_one_changes_no_answer)
{
    static struct model model;
    uint64_t seed = 1;
    config.memory = 256 * KIB;
    config.max_entries = 0;
    serve();
    struct rogue rogue = rogue_greet();
    size_t size = size_of(rogue.passed[PASSED_HINTS]);
    void *hints =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, rogue.passed[PASSED_HINTS], 0);
    check(hints != MAP_FAILED);
    model_open(&model, cache, 1);
    for (int i = 0; i < 2000; i++) {
        scribble(hints, size, &seed);
        model_step(&model);
    }

    pid_t scribbler = child_fork();
    if (scribbler == 0) {
        for (;;)
            scribble(hints, size, &seed);
    }
    for (int i = 0; i < 500; i++)
        model_step(&model);
    cr_assert_gt(stats_of(cache).evictions, 0);
    assert_sound();

    /* A final snapshot is ordered by the marks. */
    assert_ok(larder_stop(cache, 0));
    process_signal(scribbler, SIGKILL);
    primary_start(&config);
    stats_of(cache);
    model_compare(&model);
    assert_agrees(&model);
    model_close(&model);
    rogue_close(&rogue);
}
