/* The table of segment files. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "disk/tier.h"

#define DISK_BLOCK (4 * KIB)

struct segment_file *segment_at(struct tier *tier, uint64_t location)
{
    return disk_index_segment_number(&tier->disk_index, location) != 0
               ? &tier->files[location_place(location)]
               : NULL;
}

static struct segment_file *enter(struct tier *tier, uint64_t number, int fd)
{
    struct segment_file *file = &tier->files[number % SEGMENT_TABLE];
    struct segment *segment = segment_of(tier, file);
    *file = (struct segment_file){.tier = tier, .number = number, .fd = fd};
    segment->size = 0;
    segment->earliest = LARDER_NEVER;
    segment->swept = UINT64_MAX;
    segment->has_tags = false;
    STORE_RELEASE(segment->number, number);
    tier->by_age[tier->segment_count++] = file;
    return file;
}

struct segment_file *segment_begin(struct tier *tier)
{
    for (size_t tried = 0; tried < SEGMENT_TABLE; tried++) {
        if (tier->files[++tier->last_number % SEGMENT_TABLE].number == 0)
            return enter(tier, tier->last_number, -1);
    }
    return NULL;
}

void segment_resize(struct tier *tier, struct segment_file *file, uint64_t size)
{
    struct segment *segment = segment_of(tier, file);
    tier->segment_bytes += round_up(size, DISK_BLOCK) - round_up(segment->size, DISK_BLOCK);
    segment->size = size;
}

/* A worker may keep the file open for as long as it likes, so its space is freed explicitly. */
static void run_removal(void *arg)
{
    struct segment_file *file = arg;
    const struct folder *folder = file->tier->host.folder;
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
    file->tier->segment_bytes -= file->removed_size;
    file->tier->removing_bytes -= file->removed_size;
    file->tier->scan.due = true;
    file->number = 0;
}

void segment_remove(struct tier *tier, struct segment_file *file)
{
    assert(file->records == 0);
    struct segment *segment = segment_of(tier, file);
    STORE_RELEASE(segment->number, 0);
    PROBE("segment.forgotten");
    if (tier->spill.open == file)
        tier->spill.open = NULL;

    size_t age = 0;
    while (tier->by_age[age] != file)
        age++;
    memmove(&tier->by_age[age], &tier->by_age[age + 1],
            (--tier->segment_count - age) * sizeof(struct segment_file *));
    file->removed_size = round_up(segment->size, DISK_BLOCK);
    tier->removing_bytes += file->removed_size;
    file->removal = (struct job){run_removal, end_removal, file};
    io_thread_submit(&tier->io, &file->removal);
}

void segment_report(struct tier *tier, struct segment_file *file, const char *problem)
{
    if (!file->reported)
        logger_say(tier->host.logger, LARDER_LOG_WARNING,
                   "the file \"%s\" %s; the entries affected are dropped",
                   segment_name(file->number).text, problem);
    file->reported = true;
}

/* ---- Restoring ------------------------------------------------------------------------------ */

struct adoption {
    struct tier *tier;
    struct error *error;
};

static larder_status adopt(void *arg, const char *name)
{
    struct adoption *adoption = arg;
    struct tier *tier = adoption->tier;
    uint64_t number = segment_number_of(name);
    if (number == 0)
        return LARDER_OK;
    tier->last_number = max_u64(tier->last_number, number);

    /* O_CREAT gives it this primary's group. */
    int fd = folder_open(tier->host.folder, name, O_RDWR | O_CREAT);
    if (fd < 0 && (errno == EMFILE || errno == ENFILE || errno == ENOMEM))
        return FAIL_ERRNO(adoption->error, "cannot open the file \"%s\"", name);

    struct preamble preamble;
    bool damaged = fd < 0 || preamble_read(fd, name, SEGMENT_MAGIC, &preamble, adoption->error);
    bool foreign =
        !damaged && (preamble.id != tier->store->region.seed || preamble.extra != number);
    if (fd < 0 || foreign || tier->files[number % SEGMENT_TABLE].number != 0) {
        fd_close(&fd);
        unlinkat(tier->host.folder->fd, name, 0);
        return LARDER_OK;
    }
    /* Each frame proves for itself where it belongs, so a damaged preamble costs nothing. */
    struct segment_file *file = enter(tier, number, fd);
    file->unsynced = true;
    file->damaged_start = damaged;
    return LARDER_OK;
}

static int compare_ages(const void *a, const void *b)
{
    return compare_u64(&(*(struct segment_file *const *)a)->number,
                       &(*(struct segment_file *const *)b)->number);
}

larder_status segments_adopt(struct tier *tier, struct error *error)
{
    TRY(folder_visit(tier->host.folder, adopt, &(struct adoption){tier, error}, error));
    qsort(tier->by_age, tier->segment_count, sizeof(struct segment_file *), compare_ages);
    return LARDER_OK;
}

static uint64_t size_on_disk(const struct segment_file *file)
{
    struct stat status;
    return fstat(file->fd, &status) == 0 && status.st_nlink > 0 ? (uint64_t)status.st_size : 0;
}

void segments_learn(struct tier *tier, const struct segment *known, bool must_exist)
{
    uint64_t number = LOAD_RELAXED(known->number);
    struct segment_file *file = &tier->files[number % SEGMENT_TABLE];
    struct segment *segment = segment_of(tier, file);
    if (number == 0 || known->size == 0 || number >= INT64_MAX / 2)
        return;
    tier->last_number = max_u64(tier->last_number, number);
    if (LOAD_RELAXED(segment->number) != number) {
        if (must_exist)
            logger_say(tier->host.logger, LARDER_LOG_WARNING,
                       "the file \"%s\" is missing; its entries are dropped",
                       segment_name(number).text);
        return;
    }

    uint64_t size = min_u64(known->size, size_on_disk(file));
    if (size < known->size)
        segment_report(tier, file, "has been cut short");
    else if (file->damaged_start)
        segment_report(tier, file, "is damaged at its start");
    segment_resize(tier, file, size);
    segment->earliest = min_i64(segment->earliest, known->earliest);
    segment->swept = min_u64(segment->swept, tier_credible_sweep(tier, known->swept));
    segment->has_tags |= known->has_tags != 0;
}

bool segments_learn_entry(struct tier *tier, uint64_t hash, uint64_t location)
{
    struct segment_file *file = location & LOCATION_IN_RING ? NULL : segment_at(tier, location);
    /* The length was rounded up by at most a sixteenth. */
    uint64_t least_end = location_offset(location) + location_length(location) / 17 * 16;
    if (hash == 0 || file == NULL || least_end > segment_of(tier, file)->size)
        return false;
    if (tier->counting) {
        file->expected++;
        file->expected_live += least_end - location_offset(location);
    } else if (file->doomed || slots_fuller_than(tier, 30)) {
        tier->counters.evictions++;
    } else {
        slots_put(tier, hash, location);
    }
    return true;
}

/* The index comes in order of hash, so cutting it off when full would crowd one end of the table.
 */
void segments_choose(struct tier *tier)
{
    uint64_t slots = tier->disk_index.bucket_count * BUCKET_SLOTS / 8 * 7;
    uint64_t records = 0;
    uint64_t bytes = 0;
    for (size_t age = tier->segment_count; age-- > 0;) {
        struct segment_file *file = tier->by_age[age];
        records += file->expected;
        bytes += file->expected_live;
        file->doomed = bytes > tier->plan.limit || records > slots + slots / 16;
    }
    tier->counting = false;
    /* Then nothing is dropped for the sake of the old snapshot, which is about to go. */
    tier->oversize = tier_bytes_committed(tier) > tier->plan.limit;
    if (tier->oversize)
        tier->snapshot.size = 0;
}

void segments_trim(struct tier *tier)
{
    for (size_t age = 0; age < tier->segment_count; age++) {
        struct segment_file *file = tier->by_age[age];
        uint64_t size = segment_of(tier, file)->size;
        if (file->fd >= 0 && size_on_disk(file) > size && ftruncate(file->fd, (off_t)size) != 0)
            file->reported = true;
    }
}

larder_status segments_audit(const struct tier *tier, struct error *error)
{
    uint64_t records = 0;
    for (size_t age = 0; age < tier->segment_count; age++) {
        const struct segment_file *file = tier->by_age[age];
        uint64_t size = segment_of(tier, file)->size;
        records += file->records;
        if (size > 0 && size_on_disk(file) < size)
            return FAIL(error, LARDER_CORRUPT, "the file \"%s\" is missing or has been cut short",
                        segment_name(file->number).text);
    }
    if (records > tier->count || (tier->spill.tail == tier->spill.head && records != tier->count))
        return FAIL(error, LARDER_CORRUPT,
                    "the segments hold %" PRIu64 " entries, and the index %" PRIu64, records,
                    tier->count);
    return LARDER_OK;
}
