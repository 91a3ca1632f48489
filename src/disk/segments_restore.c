#include "disk/segments_restore.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/fork.h"
#include "disk/blocks.h"

struct adoption {
    struct segments *segments;
    struct error *error;
};

static larder_status adopt(void *arg, const char *name)
{
    struct adoption *adoption = arg;
    struct segments *segments = adoption->segments;
    uint64_t number = segment_number_of(name);
    if (number == 0)
        return LARDER_OK;
    segments->last_number = max_u64(segments->last_number, number);

    /* O_CREAT gives it this primary's group. */
    int fd = folder_open(segments->context->folder, name, O_RDWR | O_CREAT);
    if (fd < 0 && (errno == EMFILE || errno == ENFILE || errno == ENOMEM))
        return FAIL_ERRNO(adoption->error, "cannot open the file \"%s\"", name);

    struct preamble preamble;
    bool damaged = fd < 0 || preamble_read(fd, name, SEGMENT_MAGIC, &preamble, adoption->error);
    bool foreign = !damaged && (preamble.id != segments->context->store->region.seed ||
                                preamble.extra != number);
    if (fd < 0 || foreign || segments->files[number % SEGMENT_TABLE].number != 0) {
        fd_close(&fd);
        unlinkat(segments->context->folder->fd, name, 0);
        return LARDER_OK;
    }
    /* Each frame proves for itself where it belongs, so a damaged preamble costs nothing. */
    struct segment_file *file = segment_enter(segments, number, fd);
    file->unsynced = true;
    file->damaged_start = damaged;
    return LARDER_OK;
}

static int compare_ages(const void *a, const void *b)
{
    return compare_u64(&(*(struct segment_file *const *)a)->number,
                       &(*(struct segment_file *const *)b)->number);
}

larder_status segments_adopt(struct segments *segments, struct error *error)
{
    TRY(folder_visit(segments->context->folder, adopt, &(struct adoption){segments, error}, error));
    qsort(segments->by_age, segments->count, sizeof(struct segment_file *), compare_ages);
    return LARDER_OK;
}

void segments_learn(struct segments *segments, const struct segment *known, bool must_exist)
{
    uint64_t number = LOAD_RELAXED(known->number);
    struct segment_file *file = &segments->files[number % SEGMENT_TABLE];
    struct segment *segment = segment_of(segments, file);
    if (number == 0 || known->size == 0 || number >= INT64_MAX / 2)
        return;
    segments->last_number = max_u64(segments->last_number, number);
    if (LOAD_RELAXED(segment->number) != number) {
        if (must_exist)
            logger_say(segments->context->logger, LARDER_LOG_WARNING,
                       "the file \"%s\" is missing; its entries are dropped",
                       segment_name(number).text);
        return;
    }

    uint64_t size = min_u64(known->size, segment_size_on_disk(file));
    if (size < known->size)
        segment_report(segments, file, "has been cut short");
    else if (file->damaged_start)
        segment_report(segments, file, "is damaged at its start");
    segment_resize(segments, file, size);
    segment->earliest = min_i64(segment->earliest, known->earliest);
    segment->swept =
        min_u64(segment->swept, context_credible_sweep(segments->context, known->swept));
    segment->has_tags |= known->has_tags != 0;
}

/* Its length was rounded up by at most a sixteenth. */
static uint64_t least_length(uint64_t location)
{
    return location_length(location) / 17 * 16;
}

/* The segment that has the entry, or NULL. */
static struct segment_file *find_holder(struct segments *segments, uint64_t hash, uint64_t location)
{
    struct segment_file *file = location & LOCATION_IN_RING ? NULL : segment_at(segments, location);
    uint64_t least_end = location_offset(location) + least_length(location);
    return hash != 0 && file != NULL && least_end <= segment_of(segments, file)->size ? file : NULL;
}

bool segments_count_entry(struct segments *segments, uint64_t hash, uint64_t location)
{
    struct segment_file *file = find_holder(segments, hash, location);
    if (file == NULL)
        return false;
    file->expected++;
    file->expected_live += least_length(location);
    return true;
}

/* The index comes in order of hash, so cutting it short would crowd one end of the table. */
void segments_choose(struct segments *segments)
{
    uint64_t slots = segments->context->index.bucket_count * BUCKET_SLOTS / 8 * 7;
    uint64_t records = 0;
    uint64_t bytes = 0;
    for (size_t age = segments->count; age-- > 0;) {
        struct segment_file *file = segments->by_age[age];
        records += file->expected;
        bytes += file->expected_live;
        file->doomed = bytes > segments->context->plan.limit || records > slots + slots / 16;
    }
    /* Then nothing is dropped for the sake of the old snapshot, which is about to go. */
    segments->space->oversize = !space_has_room(segments->space, 0);
    if (segments->space->oversize)
        segments->space->snapshot = 0;
}

bool segments_restore_entry(struct slots *slots, uint64_t hash, uint64_t location)
{
    const struct segment_file *file = find_holder(slots->segments, hash, location);
    if (file == NULL)
        return false;
    if (file->doomed || slots_fuller_than(slots, 30))
        slots->context->counters.evictions++;
    else
        slots_put(slots, hash, location);
    return true;
}

void segments_trim(struct segments *segments)
{
    for (size_t age = 0; age < segments->count; age++) {
        struct segment_file *file = segments->by_age[age];
        uint64_t size = segment_of(segments, file)->size;
        if (file->fd >= 0 && segment_size_on_disk(file) > size &&
            ftruncate(file->fd, (off_t)size) != 0)
            file->reported = true;
    }
}

void segments_reopen_newest(struct segments *segments)
{
    struct segment_file *newest =
        segments->count > 0 ? segments->by_age[segments->count - 1] : NULL;
    if (segments->open == NULL && newest != NULL && !newest->doomed && !newest->reported &&
        newest->records > 0 &&
        segment_of(segments, newest)->size < segments->context->plan.segment_size)
        segments->open = newest;
}
