/* Files that are cut short, have a bit flipped or are missing. */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "disk/common.h"

DISK_SUITE(damage);

static const struct series cold = {"cold", 60, 200};
static const struct series hot = {"hot", 50, 400};
static const struct series overwritten = {"overwritten", 10, 200};
static const struct series rewritten = {"overwritten", 10, 200, .edition = 1};
static const struct series deleted = {"deleted", 10, 200};
static const struct series invalidated = {"invalidated", 10, 200};

enum harm {
    FLIP,
    CUT,
    REMOVE
};

struct damage {
    const struct file *file;
    enum harm harm;
    size_t offset;
};

static const char *describe(const struct damage *damage)
{
    static const char *const harms[] = {"flipped", "cut", "removed"};
    return text_of("%s (%zu bytes) %s at %zu", damage->file->name, damage->file->size,
                   harms[damage->harm], damage->offset);
}

/* The dead are still in the segments, and only the snapshot or journal says that they are dead. */
static void serve_and_store(void)
{
    config.max_entries = hot.count;
    config.disk = 512 * KIB;
    serve();
    for (unsigned i = 0; i < deleted.count; i++) {
        store(((struct series){cold.prefix, 6, cold.len, 6 * i}));
        store(((struct series){overwritten.prefix, 1, overwritten.len, i}));
        store(((struct series){deleted.prefix, 1, deleted.len, i}));
        store(((struct series){invalidated.prefix, 1, invalidated.len, i}), TAGS("t"));
    }
    evict_to_files();
    store(rewritten);
    store(hot);
    snapshot();
    for (unsigned i = 0; i < deleted.count; i++)
        series_delete((struct series){deleted.prefix, 1, deleted.len, i});
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
}

static void inflict(const struct damage *damage)
{
    const char *name = damage->file->name;
    if (damage->harm == FLIP)
        file_flip(name, damage->offset, 1U << damage->offset % 8);
    else if (damage->harm == CUT)
        check(truncate(file_path(name), (off_t)damage->offset) == 0);
    else
        check(unlink(file_path(name)) == 0);
}

/* A record ends with its value, so one whose value lies wholly before the damage is sound. */
static bool is_in_harms_way(const struct damage *damage, struct series series, unsigned index)
{
    const struct file *file = damage->file;
    const uint8_t *value = memmem(file->bytes, file->size, series_value(series, index), series.len);
    return value != NULL && value + series.len > file->bytes + damage->offset;
}

/* Returns how many live entries were lost. */
static unsigned read_everything(const struct damage *damage)
{
    const struct series live[] = {hot, cold, rewritten};
    bool in_segment = file_is(damage->file, "segment-");
    unsigned lost = 0;
    check(count_present(deleted) + count_present(invalidated) == 0, "%s", describe(damage));
    for (size_t i = 0; i < COUNT_OF(live); i++) {
        for (unsigned index = 0; index < live[i].count; index++) {
            if (series_read(cache, live[i], index))
                continue;
            check(!in_segment || is_in_harms_way(damage, live[i], index), "%s", describe(damage));
            lost++;
        }
    }
    check(!in_segment || damage->harm != FLIP || lost <= 1, "%s", describe(damage));
    return lost;
}

static unsigned start_from(const struct image *image, const struct damage *damage)
{
    const char *name = damage->file->name;
    image_put(image);
    inflict(damage);
    cr_expect(check_names(name), "the check misses %s", describe(damage));

    serve();
    unsigned lost = read_everything(damage);
    /* The primary hears of a damaged record from its reader, and of a dead one not at all. */
    stats_of(cache);
    if (lost > 0 || damage->harm != FLIP || !file_is(damage->file, "segment-"))
        cr_expect(log_names(name), "the log misses %s", describe(damage));
    put(cache, "k", "v");
    assert_value(cache, "k", "v");
    forget();
    return lost;
}

static struct image *image_after(enum ending ending)
{
    serve_and_store();
    end(ending);
    assert_sound();
    struct image *image = image_take(sandbox_cache);
    serve();
    assert_number(read_everything(&(struct damage){.file = image->files}), 0);
    forget();
    return image;
}

/* A journal is made at its full size, and is blank beyond its last block. */
static size_t used_size(const struct file *file)
{
    size_t size = file->size;
    while (file_is(file, "journal") && file->bytes[size - 1] == 0)
        size--;
    return size;
}

#define SEEDED_OFFSETS 12

struct toll {
    unsigned trials;
    unsigned mild; /* seeded offsets that cost less than half of the entries */
    unsigned lost;
};

/* Each field of the preamble and of the header after it, the last byte, and seeded others. */
static struct toll sweep(const struct image *image, const struct file *file, enum harm harm)
{
    /* Not the version's low byte: with a flip there, the file is of a newer format. */
    const size_t size = used_size(file);
    const size_t fixed[] = {0, VERSION_OFFSET + 3, 17, 26, 39, 40, 45, 50, 62, size - 1};
    size_t trials = COUNT_OF(fixed) + (file_is(file, "control") ? 2 : SEEDED_OFFSETS);
    uint64_t random = harm;
    struct toll toll = {0};
    for (; toll.trials < trials; toll.trials++) {
        size_t offset = toll.trials < COUNT_OF(fixed) ? fixed[toll.trials]
                                                      : 64 + random_below(&random, size - 64);
        unsigned lost = start_from(image, &(struct damage){.file = file, harm, offset});
        toll.lost += lost;
        toll.mild += toll.trials >= COUNT_OF(fixed) && lost < (hot.count + cold.count) / 2;
    }
    return toll;
}

static void sweep_every_file(enum ending ending, enum harm harm)
{
    struct image *image = image_after(ending);
    cr_assert_gt(sweep(image, image_file(image, "segment-"), harm).lost, 0);
    struct toll saved = sweep(image, image_file(image, "snapshot"), harm);
    struct toll control = sweep(image, image_file(image, "control"), harm);
    if (harm == FLIP)
        cr_assert_gt(saved.mild, SEEDED_OFFSETS / 2);
    if (ending == STOP)
        assert_number(control.lost, 0);
    else
        sweep(image, image_file(image, "journal"), harm);
    image_free(image);
}

Test(damage, a_flipped_bit_after_a_clean_stop_is_named_and_costs_little)
{
    sweep_every_file(STOP, FLIP);
}

Test(damage, a_file_cut_short_after_a_clean_stop_is_named_and_revives_nothing)
{
    sweep_every_file(STOP, CUT);
}

Test(damage, a_flipped_bit_after_losing_the_region_is_named_and_revives_nothing)
{
    sweep_every_file(CRASH_AND_LOSE_REGION, FLIP);
}

Test(damage, a_file_cut_short_after_losing_the_region_is_named_and_revives_nothing)
{
    sweep_every_file(CRASH_AND_LOSE_REGION, CUT);
}

Test(damage, a_missing_file_is_named_and_revives_nothing)
{
    struct image *image = image_after(STOP);
    cr_assert_gt(start_from(image, &(struct damage){image_file(image, "segment-"), REMOVE}), 0);
    start_from(image, &(struct damage){image_file(image, "snapshot"), REMOVE});
    image_free(image);

    image = image_after(CRASH_AND_LOSE_REGION);
    start_from(image, &(struct damage){image_file(image, "snapshot"), REMOVE});
    start_from(image, &(struct damage){image_file(image, "journal"), REMOVE});
    image_free(image);
}

Test(damage, a_segment_harmed_under_a_running_primary_is_named_and_costs_only_its_entries)
{
    for (enum harm harm = FLIP; harm <= REMOVE; harm++) {
        serve_and_store();
        assert_sound();
        struct image *image = image_take(sandbox_cache);
        struct damage damage = {image_file(image, "segment-"), harm, harm == REMOVE ? 0 : 100};
        inflict(&damage);
        check(check_names(damage.file->name), "%s", describe(&damage));
        /* A worker of its own, which has no segment open yet. */
        larder_close(cache);
        cache = attach(NULL);
        unsigned lost = read_everything(&damage);
        stats_of(cache);
        /* The primary still has a removed file open, and can promote from it. */
        check(lost > 0 && (log_names(damage.file->name) || harm == REMOVE), "%s",
              describe(&damage));

        store(cold);
        restart(STOP);
        assert_whole(cold);
        image_free(image);
        forget();
    }
}

Test(damage, the_region_makes_up_for_a_ruined_snapshot_and_journal)
{
    serve_and_store();
    end(CRASH);
    check(truncate(file_path("snapshot"), 50) == 0 && truncate(file_path("journal"), 50) == 0);
    serve();
    assert_whole(hot);
    assert_whole(cold);
    assert_gone(deleted);
    assert_gone(invalidated);
    assert_sound();
}

/* ---- Writes that a kill tore ---------------------------------------------------------------- */

#define PREAMBLE_SIZE 40

static void append_part_of_a_frame(const struct file *segment, size_t len)
{
    int fd = open(file_path(segment->name), O_WRONLY | O_APPEND | O_CLOEXEC);
    check(fd >= 0 && write(fd, segment->bytes + PREAMBLE_SIZE, len) == (ssize_t)len);
    close(fd);
}

Test(damage, half_a_frame_at_the_end_of_a_segment_is_damage_only_after_a_clean_stop)
{
    const size_t lens[] = {1, 4, 12, 13, 40};
    for (enum ending ending = 0; ending < ENDINGS; ending++) {
        for (size_t i = 0; i < COUNT_OF(lens); i++) {
            serve_and_store();
            end(ending);
            struct image *image = image_take(sandbox_cache);
            const struct file *segment = image_file(image, "segment-");
            append_part_of_a_frame(segment, lens[i]);
            assert_number(check_names(segment->name), ending == STOP);
            serve();
            assert_number(read_everything(&(struct damage){.file = segment}), 0);
            assert_sound();
            image_free(image);
            forget();
        }
    }
}

/* With `acknowledged`, the control page says that the whole block was written. */
static void tear_the_journal(bool acknowledged)
{
    const size_t page = 4 * KIB;
    char tag[200] = "";
    struct image *before = NULL;
    struct image *after = image_take(sandbox_cache);
    for (unsigned i = 0; used_size(image_file(after, "journal")) <= page; i++) {
        if (before != NULL)
            image_free(before);
        before = after;
        snprintf(tag, sizeof tag, "%0190u", i);
        assert_ok(larder_invalidate(cache, LIST(tag), NULL));
        after = image_take(sandbox_cache);
    }
    end(CRASH_AND_LOSE_REGION);
    struct file *journal = image_file(after, "journal");
    memset(journal->bytes + page, 0, journal->size - page);
    file_put(journal);
    if (!acknowledged)
        file_put(image_file(before, "control"));
    image_free(before);
    image_free(after);
}

Test(damage, a_torn_block_of_the_journal_is_damage_only_if_it_was_acknowledged)
{
    serve_and_store();
    tear_the_journal(false);
    assert_sound();
    serve();
    assert_whole(cold);
    assert_gone(deleted);
    forget();

    serve_and_store();
    tear_the_journal(true);
    cr_assert(check_names("journal"));
    serve();
    assert_gone(cold);
}
