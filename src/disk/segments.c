#include "disk/segments.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/probe.h"
#include "disk/codec.h"

#define DISK_BLOCK (4 * KIB)

struct segment_file *segment_at(struct segments *segments, uint64_t location)
{
    return disk_index_segment_number(&segments->context->index, location) != 0
               ? &segments->files[location_place(location)]
               : NULL;
}

struct segment_file *segment_enter(struct segments *segments, uint64_t number, int fd)
{
    struct segment_file *file = &segments->files[number % SEGMENT_TABLE];
    struct segment *segment = segment_of(segments, file);
    *file = (struct segment_file){.segments = segments, .number = number, .fd = fd};
    segment->size = 0;
    segment->earliest = LARDER_NEVER;
    segment->swept = UINT64_MAX;
    segment->has_tags = false;
    STORE_RELEASE(segment->number, number);
    segments->by_age[segments->count++] = file;
    return file;
}

struct segment_file *segment_begin(struct segments *segments)
{
    for (size_t tried = 0; tried < SEGMENT_TABLE; tried++) {
        if (segments->files[++segments->last_number % SEGMENT_TABLE].number == 0)
            return segment_enter(segments, segments->last_number, -1);
    }
    return NULL;
}

void segment_resize(struct segments *segments, struct segment_file *file, uint64_t size)
{
    struct segment *segment = segment_of(segments, file);
    segments->space->segments += round_up(size, DISK_BLOCK) - round_up(segment->size, DISK_BLOCK);
    segment->size = size;
}

/* A worker may keep the file open for as long as it likes, so its space is freed explicitly. */
static void run_removal(void *arg)
{
    struct segment_file *file = arg;
    const struct folder *folder = file->segments->context->folder;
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
    struct segments *segments = file->segments;
    segments->space->segments -= file->removed_size;
    segments->space->removing -= file->removed_size;
    segments->wanted->compaction = true;
    file->number = 0;
}

void segment_remove(struct segments *segments, struct segment_file *file)
{
    assert(file->records == 0);
    struct segment *segment = segment_of(segments, file);
    STORE_RELEASE(segment->number, 0);
    PROBE("segment.forgotten");
    if (segments->open == file)
        segments->open = NULL;

    size_t age = 0;
    while (segments->by_age[age] != file)
        age++;
    memmove(&segments->by_age[age], &segments->by_age[age + 1],
            (--segments->count - age) * sizeof(struct segment_file *));
    file->removed_size = round_up(segment->size, DISK_BLOCK);
    segments->space->removing += file->removed_size;
    file->removal = (struct job){run_removal, end_removal, file};
    io_thread_submit(&segments->io->segments, &file->removal);
}

void segment_report(struct segments *segments, struct segment_file *file, const char *problem)
{
    if (!file->reported)
        logger_say(segments->context->logger, LARDER_LOG_WARNING,
                   "the file \"%s\" %s; the entries affected are dropped",
                   segment_name(file->number).text, problem);
    file->reported = true;
}

uint64_t segment_size_on_disk(const struct segment_file *file)
{
    struct stat status;
    return fstat(file->fd, &status) == 0 && status.st_nlink > 0 ? (uint64_t)status.st_size : 0;
}

larder_status segments_audit(const struct segments *segments, uint64_t *records,
                             struct error *error)
{
    *records = 0;
    for (size_t age = 0; age < segments->count; age++) {
        const struct segment_file *file = segments->by_age[age];
        uint64_t size = segment_of(segments, file)->size;
        *records += file->records;
        if (size > 0 && segment_size_on_disk(file) < size)
            return FAIL(error, LARDER_CORRUPT, "the file \"%s\" is missing or has been cut short",
                        segment_name(file->number).text);
    }
    return LARDER_OK;
}

void segments_unlink_damaged(const struct segments *segments)
{
    for (size_t age = 0; age < segments->count; age++) {
        const struct segment_file *file = segments->by_age[age];
        struct segment_name name = segment_name(file->number);
        if (file->damaged_start && folder_names(segments->context->folder, name.text, file->fd))
            unlinkat(segments->context->folder->fd, name.text, 0);
    }
}

void segments_sync(const struct segments *segments)
{
    for (size_t age = 0; age < segments->count; age++) {
        /* A segment that does not get there fails its checksums, and costs only its entries. */
        if (segments->by_age[age]->unsynced && segments->by_age[age]->fd >= 0)
            (void)!fdatasync(segments->by_age[age]->fd);
    }
}

void segments_close(struct segments *segments)
{
    for (size_t age = 0; age < segments->count; age++)
        fd_close(&segments->by_age[age]->fd);
}
