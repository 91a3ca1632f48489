/* Reading an entry from the disk tier for a request, without the loop ever waiting for the disk. */
#include "disk/tier.h"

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

void loads_tick(struct tier *tier)
{
    for (struct load *load = tier->loads; load < tier->loads + MOST_LOADS; load++) {
        if (load->location != 0 && !load->job.busy && ++load->ticks > TICKS_KEPT)
            free_load(load);
    }
}

/* The load of that location, else a free one, else one that no request came back for, else NULL. */
static struct load *find_load(struct tier *tier, uint64_t location)
{
    struct load *spare = NULL;
    for (struct load *load = tier->loads; load < tier->loads + MOST_LOADS; load++) {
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

/* Leaves the frame in cold->lookup.frame. LARDER_BUSY if a thread has to read it first. */
static larder_status read_frame(struct tier *tier, const struct segment_file *file,
                                uint64_t location)
{
    struct buffer *frame = &tier->lookup.frame;
    struct load *load = find_load(tier, location);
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
        io_thread_submit(&tier->io, &load->job);
    }
    return LARDER_BUSY;
}

static larder_status read_record(struct tier *tier, uint64_t location, struct coded *coded)
{
    const struct region *region = &tier->store->region;
    struct lookup *lookup = &tier->lookup;
    struct bytes record;
    if (location & LOCATION_IN_RING) {
        /* Whatever the request evicts goes beyond this frame, which stays until the next batch. */
        record = disk_index_ring_record(&tier->disk_index, location);
    } else {
        const struct segment_file *file = segment_at(tier, location);
        uint64_t seed = segment_frame_seed(region->seed, file->number, location_offset(location));
        TRY(read_frame(tier, file, location));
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

larder_status load_entry(struct tier *tier, const struct name *name, struct held *held)
{
    const struct region *region = &tier->store->region;
    uint64_t slot;
    if (tier->count == 0 || !disk_index_find(&tier->disk_index, name->hash, &slot))
        return LARDER_MISS;

    uint64_t location = LOAD_RELAXED(*disk_index_location(&tier->disk_index, slot));
    struct coded coded;
    larder_status status = read_record(tier, location, &coded);
    if (status == LARDER_CORRUPT) {
        if (!(location & LOCATION_IN_RING))
            segment_report(tier, segment_at(tier, location), "is damaged");
        slots_remove(tier, slot);
        tier->counters.dropped++;
        return LARDER_MISS;
    }
    TRY(status);
    if (!name_matches(region, name, &coded.entry.name))
        return LARDER_MISS;
    if (lookup_is_dead(region, &tier->disk_index, &coded.entry, tier->store->now)) {
        slots_remove_dead(tier, slot, &coded.entry);
        return LARDER_MISS;
    }
    *held = (struct held){.entry = coded.entry, .slot = NO_SLOT};
    return LARDER_OK;
}
