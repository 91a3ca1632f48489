/* Noise can lose changes that have not been applied. It can do nothing else. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "buffer/common.h"
#include "support/model.h"

BUFFER_SUITE(noise);

static const struct series applied = {"applied", 200, 40};
static const struct series deleted = {"deleted", 50, 40};

/* Each key only ever has one value, so any other is torn or foreign. */
static const struct series changing = {"changing", 50, 100};

enum pattern {
    ONES,
    ZEROS,
    RANDOM,
    SMALL_NUMBERS, /* that pass for positions and slots */
    FLIPPED_BITS,
    MOVED_WORDS, /* that were sound where they came from */
    PATTERNS
};

static uint64_t noise_for(enum pattern pattern, uint64_t word, uint64_t other, uint64_t *seed)
{
    switch (pattern) {
    case ONES:
        return UINT64_MAX;
    case ZEROS:
        return 0;
    case RANDOM:
        return random_next(seed);
    case SMALL_NUMBERS:
        return random_below(seed, 512) << 6 * random_below(seed, 2) | (word >> 57 << 57);
    case FLIPPED_BITS:
        return word ^ UINT64_C(1) << random_below(seed, 64);
    default:
        return other;
    }
}

/* Over every word, or one in `stride`. */
static void scribble(struct mapping mapping, enum pattern pattern, size_t stride, uint64_t *seed)
{
    volatile uint64_t *words = (volatile uint64_t *)mapping.start;
    size_t count = mapping.size / sizeof *words;
    for (size_t i = random_below(seed, stride); i < count; i += stride)
        words[i] = noise_for(pattern, words[i], words[(i + 1 + *seed % 16) % count], seed);
}

static void scribble_somewhere(const struct mappings *mappings, uint64_t *seed)
{
    struct mapping mapping = mappings->all[random_below(seed, mappings->count)];
    size_t stride = (size_t)1 << 2 * random_below(seed, 4);
    scribble(mapping, (enum pattern)random_below(seed, PATTERNS), stride, seed);
}

static larder *serve_stocked(void)
{
    config.write_buffer = SMALLEST_BUFFER;
    larder *writer = serve_buffered();
    store(applied);
    for (unsigned i = 0; i < deleted.count; i++) {
        const char *key = series_key(deleted, i);
        put(writer, key, "v");
        assert_ok(larder_delete(writer, TEXT(key)));
    }
    drain();
    return writer;
}

static void change_something(larder *writer, uint64_t *seed)
{
    unsigned index = (unsigned)random_below(seed, changing.count);
    const void *value = series_value(changing, index);
    const char *key = series_key(changing, index);
    uint64_t roll = random_below(seed, 64);
    larder_set_options red = {TAGS("red")};
    larder_status status = roll == 0   ? larder_invalidate(writer, LIST("red"), NULL)
                           : roll < 8  ? larder_delete(writer, TEXT(key))
                           : roll < 16 ? larder_touch(writer, TEXT(key), HOUR)
                           : roll < 24 ? larder_add(writer, TEXT(key), value, changing.len, NULL)
                                       : larder_set(writer, TEXT(key), value, changing.len, &red);
    check(status == LARDER_OK || status == LARDER_MISS || status == LARDER_EXISTS, "%s",
          larder_errmsg(writer));
    series_read(writer, changing, index);
}

static void assert_nothing_is_harmed(void)
{
    larder_cursor *cursor;
    const void *key;
    size_t len;
    unsigned listed = 0;
    assert_whole(applied);
    assert_gone(deleted);
    count_read(changing);
    assert_ok(larder_cursor_open(cache, NULL, &cursor));
    while (larder_cursor_next(cursor, &key, &len, NULL) == LARDER_OK) {
        check(memcmp(key, "applied-", 8) == 0 || memcmp(key, "changing-", 9) == 0);
        listed += *(const char *)key == 'a';
    }
    larder_cursor_close(cursor);
    assert_number(listed, applied.count);
}

/* A slot that noise has spoilt is mended by the first write to it, which takes the socket. */
static void assert_works_normally(larder *writer)
{
    static struct model model;
    for (int i = 0; i < 2; i++) {
        put(writer, "n", "0");
        drain();
    }
    assert_buffered(writer, assert_number(incr(writer, "n", 1), 1));
    assert_value(cache, "n", "1");

    assert_ok(larder_flush_all(cache));
    model_open(&model, writer, 1);
    for (int i = 0; i < 300; i++)
        model_step(&model);
    model_compare(&model);
    assert_agrees(&model);
    model_close(&model);
    assert_sound();
}

Test(noise, of_each_kind_over_each_mapping_between_writes)
{
    uint64_t seed = 1;
    larder *writer = serve_stocked();
    /* The slots and the ring, and the hints. */
    struct mappings mappings = writable_mappings("larder");
    assert_number(mappings.count, 3);
    for (int round = 0; round < 300; round++) {
        for (int i = 0; i < 30; i++)
            change_something(writer, &seed);
        scribble_somewhere(&mappings, &seed);
        if (round % 3 == 0)
            drain();
        assert_nothing_is_harmed();
    }
    assert_works_normally(writer);
}

Test(noise, of_each_kind_is_recovered_from_without_a_restart)
{
    uint64_t seed = 2;
    for (enum pattern pattern = 0; pattern < PATTERNS; pattern++) {
        larder *writer = serve_stocked();
        struct mappings mappings = writable_mappings("larder");
        for (int i = 0; i < 100; i++)
            change_something(writer, &seed);
        for (size_t i = 0; i < mappings.count; i++)
            scribble(mappings.all[i], pattern, 1, &seed);
        drain();
        /* The ring goes to its next owner as it is. */
        larder_close(writer);
        writer = attach_as(LARDER_WRITES_BUFFERED);
        assert_nothing_is_harmed();
        assert_works_normally(writer);
        larder_close(writer);
        forget();
    }
}

static larder_status scribble_for_ever(larder *own, int64_t *seed)
{
    for (;;) {
        larder_set(own, TEXT(series_key(changing, 0)), series_value(changing, 0), changing.len,
                   NULL);
        /* That write may have moved the handle to a new primary's memory. */
        struct mappings mappings = writable_mappings("larder");
        scribble_somewhere(&mappings, (uint64_t *)seed);
    }
    return LARDER_OK;
}

Test(noise, from_another_worker_all_the_while)
{
    uint64_t seed = 3;
    switches->passes_wait = false;
    larder *writer = serve_stocked();
    for (enum ending ending = STOP; ending <= CRASH; ending++) {
        struct worker *wild = worker_start(LARDER_WRITES_BUFFERED, scribble_for_ever, NULL, 0);
        eventually(*(volatile int64_t *)&wild->value != 0);
        for (int round = 0; round < 30; round++) {
            for (int i = 0; i < 100; i++)
                change_something(writer, &seed);
            assert_nothing_is_harmed();
        }
        snapshot();
        check(!has_exited(wild->pid));
        restart(ending);
        process_signal(wild->pid, SIGKILL);
        stats_of(writer);
        assert_nothing_is_harmed();
    }
    assert_works_normally(writer);
}

/* ---- A crashed primary's buffer ------------------------------------------------------------- */

Test(noise, in_a_crashed_primarys_buffer)
{
    uint64_t seed = 4;
    larder_close(serve_stocked());
    for (unsigned round = 0; round < 2 * PATTERNS; round++) {
        larder *writer = attach_as(LARDER_WRITES_BUFFERED);
        for (int i = 0; i < 100; i++)
            change_something(writer, &seed);
        larder_close(writer);
        end(CRASH);

        struct stat file;
        int fd = open(buffer_path(), O_RDWR | O_CLOEXEC);
        check(fd >= 0 && fstat(fd, &file) == 0);
        struct mapping whole = {NULL, (size_t)file.st_size};
        whole.start = mmap(NULL, whole.size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
        check(whole.start != MAP_FAILED);
        scribble(whole, (enum pattern)(round / 2), round % 2 ? 1 : 37, &seed);
        munmap(whole.start, whole.size);
        close(fd);
        serve();
        assert_nothing_is_harmed();
    }
    assert_works_normally(attach_as(LARDER_WRITES_BUFFERED));
}

/* The region alone has values that buffered writes had replaced, so it is given up too. */
Test(noise, a_crashed_primarys_buffer_that_is_cut_short_or_missing_revives_nothing)
{
    const off_t lengths[] = {0, 4096, 100000, -1};
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        larder *writer = serve_stocked();
        snapshot();
        put(cache, "k", "old");
        assert_buffered(writer, put(writer, "k", "new"));
        larder_close(writer);
        end(CRASH);
        check((lengths[i] < 0 ? unlink(buffer_path()) : truncate(buffer_path(), lengths[i])) == 0);

        writer = serve_buffered();
        assert_number(lines_with(logged, LARDER_LOG_WARNING, "write buffer"), 1);
        assert_tiered("k", "(miss)");
        assert_nothing_is_harmed();
        buffer_path();
        assert_works_normally(writer);
        larder_close(writer);
        forget();
    }
}
