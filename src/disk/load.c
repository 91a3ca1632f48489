#include "disk/load.h"

#include "store/reader.h"

#define BUFFER_KEPT (2 * MIB)
#define TICKS_KEPT 2

static void run_load(void *arg)
{
    struct load *load = arg;
    ssize_t got = file_read(load->fd, load->frame.data, location_length(load->location),
                            location_offset(load->location));
    load->frame.end = got > 0 ? (size_t)got : 0;
}

static void end_load(void *arg)
{
    ((struct load *)arg)->ticks = 0;
}

static void free_load(struct load *load)
{
    buffer_free(&load->frame);
    load->location = 0;
}

void loads_tick(struct loads *loads)
{
    for (struct load *load = loads->all; load < loads->all + MOST_LOADS; load++) {
        if (load->location != 0 && !load->job.busy && ++load->ticks > TICKS_KEPT)
            free_load(load);
    }
}

/* The load of that location, else a free one, else one that no request came back for, else NULL. */
static struct load *find_load(struct loads *loads, uint64_t location)
{
    struct load *spare = NULL;
    for (struct load *load = loads->all; load < loads->all + MOST_LOADS; load++) {
        if (load->location == location)
            return load;
        if (load->location == 0 || (spare == NULL && !load->job.busy && load->ticks > 0))
            spare = load;
    }
    return spare;
}

/* True if the page cache had the whole frame. */
static bool read_at_once(int fd, uint64_t location, struct buffer *frame)
{
    ssize_t got = PROBE_FIRES("load.not-cached")
                      ? -1
                      : file_read_cached(fd, frame->data, location_length(location),
                                         location_offset(location));
    frame->end = got > 0 ? (size_t)got : 0;
    uint64_t len = segment_frame_length(buffer_bytes(frame));
    return len > 0 && len <= frame->end;
}

/* Leaves the frame in loads->lookup.frame. LARDER_BUSY if a thread has to read it first. */
static larder_status read_frame(struct loads *loads, const struct segment_file *file,
                                uint64_t location)
{
    struct buffer *frame = &loads->lookup.frame;
    struct load *load = find_load(loads, location);
    buffer_clear(frame);
    buffer_trim(frame, BUFFER_KEPT);
    if (load != NULL && load->location == location) {
        if (load->job.busy)
            return LARDER_BUSY;
        buffer_free(frame);
        *frame = load->frame;
        *load = (struct load){0};
        return LARDER_OK;
    }

    if (!buffer_reserve(frame, location_length(location)))
        return LARDER_NO_MEMORY;
    if (read_at_once(file->fd, location, frame))
        return LARDER_OK;
    if (load != NULL) {
        free_load(load);
        *load = (struct load){{run_load, end_load, load}, location, file->fd, *frame};
        *frame = (struct buffer){0};
        io_thread_submit(&loads->io->segments, &load->job);
    }
    return LARDER_BUSY;
}

static larder_status read_record(struct loads *loads, uint64_t location, struct coded *coded)
{
    const struct region *region = &loads->context->store->region;
    struct lookup *lookup = &loads->lookup;
    struct bytes record;
    if (location & LOCATION_IN_RING) {
        /* Whatever the request evicts goes beyond this frame, which stays until the next batch. */
        record = disk_index_ring_record(&loads->context->index, location);
    } else {
        const struct segment_file *file = segment_at(loads->segments, location);
        uint64_t seed = segment_frame_seed(region->seed, file->number, location_offset(location));
        TRY(read_frame(loads, file, location));
        if (!segment_frame_open(buffer_bytes(&lookup->frame), seed, &record))
            return LARDER_CORRUPT;
    }
    if (!codec_decode(record, region, coded))
        return LARDER_CORRUPT;
    if (coded->raw_len != 0) {
        TRY(codec_inflate(&lookup->inflater, coded->entry.value, coded->raw_len, &lookup->value));
        coded->entry.value = buffer_bytes(&lookup->value);
    }
    return LARDER_OK;
}

larder_status load_entry(struct loads *loads, const struct name *name, struct held *held)
{
    const struct region *region = &loads->context->store->region;
    uint64_t slot;
    if (loads->slots->count == 0 || !disk_index_find(&loads->context->index, name->hash, &slot))
        return LARDER_MISS;

    uint64_t location = LOAD_RELAXED(*disk_index_location(&loads->context->index, slot));
    struct coded coded;
    larder_status status = read_record(loads, location, &coded);
    if (status == LARDER_CORRUPT) {
        if (!(location & LOCATION_IN_RING))
            segment_report(loads->segments, segment_at(loads->segments, location), "is damaged");
        slots_remove(loads->slots, slot);
        loads->context->counters.dropped++;
        return LARDER_MISS;
    }
    TRY(status);
    if (!name_matches(region, name, &coded.entry.name))
        return LARDER_MISS;
    if (lookup_is_dead(region, &loads->context->index, &coded.entry, loads->context->store->now)) {
        slots_remove_dead(loads->slots, slot, &coded.entry);
        return LARDER_MISS;
    }
    *held = (struct held){.entry = coded.entry, .slot = NO_SLOT};
    return LARDER_OK;
}

void loads_free(struct loads *loads)
{
    for (size_t i = 0; i < MOST_LOADS; i++)
        buffer_free(&loads->all[i].frame);
    lookup_close(&loads->lookup);
}
