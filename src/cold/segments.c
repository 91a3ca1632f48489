/* The table of segment files. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "cold/tier.h"

#define DISK_BLOCK (4 * KIB)

struct segment_file *segment_at(struct cold *cold, uint64_t location)
{
    return annex_segment_number(&cold->annex, location) != 0
               ? &cold->files[location_place(location)]
               : NULL;
}

static struct segment_file *enter(struct cold *cold, uint64_t number, int fd)
{
    struct segment_file *file = &cold->files[number % SEGMENT_TABLE];
    struct segment *segment = segment_of(cold, file);
    *file = (struct segment_file){.cold = cold, .number = number, .fd = fd};
    segment->size = 0;
    segment->earliest = LARDER_NEVER;
    segment->swept = UINT64_MAX;
    segment->has_tags = false;
    STORE_RELEASE(segment->number, number);
    cold->by_age[cold->segment_count++] = file;
    return file;
}

struct segment_file *segment_begin(struct cold *cold)
{
    for (size_t tried = 0; tried < SEGMENT_TABLE; tried++) {
        if (cold->files[++cold->last_number % SEGMENT_TABLE].number == 0)
            return enter(cold, cold->last_number, -1);
    }
    return NULL;
}

void segment_resize(struct cold *cold, struct segment_file *file, uint64_t size)
{
    struct segment *segment = segment_of(cold, file);
    cold->segment_bytes += round_up(size, DISK_BLOCK) - round_up(segment->size, DISK_BLOCK);
    segment->size = size;
}

/* A worker may keep the file open for as long as it likes, so its space is freed explicitly. */
static void run_removal(void *arg)
{
    struct segment_file *file = arg;
    const struct folder *folder = file->cold->host.folder;
    struct segment_name name = segment_name(file->number);
    if (file->fd >= 0 && folder_names(folder, name.text, file->fd))
        unlinkat(folder->fd, name.text, 0);
    PROBE("segment.unlinked");
    if (file->fd >= 0)
        (void)!ftruncate(file->fd, 0);
    fd_close(&file->fd);
}

static void end_removal(void *arg)
{
    struct segment_file *file = arg;
    file->cold->segment_bytes -= file->removed_size;
    file->cold->removing_bytes -= file->removed_size;
    file->cold->scan.due = true;
    file->number = 0;
}

void segment_remove(struct cold *cold, struct segment_file *file)
{
    assert(file->records == 0);
    struct segment *segment = segment_of(cold, file);
    STORE_RELEASE(segment->number, 0);
    PROBE("segment.forgotten");
    if (cold->spill.open == file)
        cold->spill.open = NULL;

    size_t age = 0;
    while (cold->by_age[age] != file)
        age++;
    memmove(&cold->by_age[age], &cold->by_age[age + 1],
            (--cold->segment_count - age) * sizeof(struct segment_file *));
    file->removed_size = round_up(segment->size, DISK_BLOCK);
    cold->removing_bytes += file->removed_size;
    file->removal = (struct job){run_removal, end_removal, file};
    lane_submit(&cold->io, &file->removal);
}

void segment_report(struct cold *cold, struct segment_file *file, const char *problem)
{
    if (!file->reported)
        logger_say(cold->host.logger, LARDER_LOG_WARNING,
                   "the file \"%s\" %s; the entries affected are dropped",
                   segment_name(file->number).text, problem);
    file->reported = true;
}

/* ---- Restoring ------------------------------------------------------------------------------ */

struct adoption {
    struct cold *cold;
    struct error *error;
};

static larder_status adopt(void *arg, const char *name)
{
    struct adoption *adoption = arg;
    struct cold *cold = adoption->cold;
    uint64_t number = segment_number_of(name);
    if (number == 0)
        return LARDER_OK;
    cold->last_number = max_u64(cold->last_number, number);

    /* O_CREAT gives it this primary's group. */
    int fd = folder_open(cold->host.folder, name, O_RDWR | O_CREAT);
    if (fd < 0 && (errno == EMFILE || errno == ENFILE || errno == ENOMEM))
        return FAIL_ERRNO(adoption->error, "cannot open the file \"%s\"", name);

    struct preamble preamble;
    bool damaged = fd < 0 || preamble_read(fd, name, SEGMENT_MAGIC, &preamble, adoption->error);
    bool foreign =
        !damaged && (preamble.id != cold->store->region.seed || preamble.extra != number);
    if (fd < 0 || foreign || cold->files[number % SEGMENT_TABLE].number != 0) {
        fd_close(&fd);
        unlinkat(cold->host.folder->fd, name, 0);
        return LARDER_OK;
    }
    /* Each frame proves for itself where it belongs, so a damaged preamble costs nothing. */
    struct segment_file *file = enter(cold, number, fd);
    file->unsynced = true;
    file->damaged_start = damaged;
    return LARDER_OK;
}

static int compare_ages(const void *a, const void *b)
{
    return compare_u64(&(*(struct segment_file *const *)a)->number,
                       &(*(struct segment_file *const *)b)->number);
}

larder_status segments_adopt(struct cold *cold, struct error *error)
{
    TRY(folder_visit(cold->host.folder, adopt, &(struct adoption){cold, error}, error));
    qsort(cold->by_age, cold->segment_count, sizeof(struct segment_file *), compare_ages);
    return LARDER_OK;
}

static uint64_t size_on_disk(const struct segment_file *file)
{
    struct stat status;
    return fstat(file->fd, &status) == 0 && status.st_nlink > 0 ? (uint64_t)status.st_size : 0;
}

void segments_learn(struct cold *cold, const struct segment *known, bool must_exist)
{
    uint64_t number = LOAD_RELAXED(known->number);
    struct segment_file *file = &cold->files[number % SEGMENT_TABLE];
    struct segment *segment = segment_of(cold, file);
    if (number == 0 || known->size == 0 || number >= INT64_MAX / 2)
        return;
    cold->last_number = max_u64(cold->last_number, number);
    if (LOAD_RELAXED(segment->number) != number) {
        if (must_exist)
            logger_say(cold->host.logger, LARDER_LOG_WARNING,
                       "the file \"%s\" is missing; its entries are dropped",
                       segment_name(number).text);
        return;
    }

    uint64_t size = min_u64(known->size, size_on_disk(file));
    if (size < known->size)
        segment_report(cold, file, "has been cut short");
    else if (file->damaged_start)
        segment_report(cold, file, "is damaged at its start");
    segment_resize(cold, file, size);
    segment->earliest = min_i64(segment->earliest, known->earliest);
    segment->swept = min_u64(segment->swept, cold_credible_sweep(cold, known->swept));
    segment->has_tags |= known->has_tags != 0;
}

bool segments_learn_entry(struct cold *cold, uint64_t hash, uint64_t location)
{
    struct segment_file *file = location & LOCATION_IN_RING ? NULL : segment_at(cold, location);
    /* The length was rounded up by at most a sixteenth. */
    uint64_t least_end = location_offset(location) + location_length(location) / 17 * 16;
    if (hash == 0 || file == NULL || least_end > segment_of(cold, file)->size)
        return false;
    if (cold->counting) {
        file->expected++;
        file->expected_live += least_end - location_offset(location);
    } else if (file->doomed || slots_fuller_than(cold, 30)) {
        cold->counters.evictions++;
    } else {
        slots_put(cold, hash, location);
    }
    return true;
}

/* The index comes in order of hash, so cutting it off when full would crowd one end of the table.
 */
void segments_choose(struct cold *cold)
{
    uint64_t slots = cold->annex.bucket_count * BUCKET_SLOTS / 8 * 7;
    uint64_t records = 0;
    uint64_t bytes = 0;
    for (size_t age = cold->segment_count; age-- > 0;) {
        struct segment_file *file = cold->by_age[age];
        records += file->expected;
        bytes += file->expected_live;
        file->doomed = bytes > cold->plan.limit || records > slots + slots / 16;
    }
    cold->counting = false;
    /* Then nothing is dropped for the sake of the old snapshot, which is about to go. */
    cold->oversize = cold_bytes_committed(cold) > cold->plan.limit;
    if (cold->oversize)
        cold->snapshot.size = 0;
}

void segments_trim(struct cold *cold)
{
    for (size_t age = 0; age < cold->segment_count; age++) {
        struct segment_file *file = cold->by_age[age];
        uint64_t size = segment_of(cold, file)->size;
        if (file->fd >= 0 && size_on_disk(file) > size && ftruncate(file->fd, (off_t)size) != 0)
            file->reported = true;
    }
}

larder_status segments_audit(const struct cold *cold, struct error *error)
{
    uint64_t records = 0;
    for (size_t age = 0; age < cold->segment_count; age++) {
        const struct segment_file *file = cold->by_age[age];
        uint64_t size = segment_of(cold, file)->size;
        records += file->records;
        if (size > 0 && size_on_disk(file) < size)
            return FAIL(error, LARDER_CORRUPT, "the file \"%s\" is missing or has been cut short",
                        segment_name(file->number).text);
    }
    if (records > cold->count || (cold->spill.tail == cold->spill.head && records != cold->count))
        return FAIL(error, LARDER_CORRUPT,
                    "the segments hold %" PRIu64 " entries, and the index %" PRIu64, records,
                    cold->count);
    return LARDER_OK;
}
