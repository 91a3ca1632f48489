#include "store/layout.h"

#include <inttypes.h>

#define GROWN_AT sizeof(uint64_t)
#define POSTED_AT CACHE_LINE
#define WORKER_COUNTERS_AT ((size_t)2 * CACHE_LINE)

/* Changes with the size of any shared struct, so that a forgotten version bump is still caught. */
static uint32_t signature(void)
{
    const size_t sizes[] = {
        sizeof(struct header), sizeof(struct record),          sizeof(struct record_extra),
        sizeof(struct stamp),  sizeof(struct session),         sizeof(struct watermark),
        sizeof(struct intent), sizeof(struct worker_counters), sizeof(struct bell),
    };
    uint32_t sum = 0;
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        sum = sum * 31 + (uint32_t)sizes[i];
    return sum;
}

static uint64_t after(uint64_t start, uint64_t count, uint64_t size)
{
    return round_up(start + count * size, CACHE_LINE);
}

struct extents layout_extents(const struct shape *shape)
{
    struct extents at;
    at.recent = sizeof(struct header);
    at.watermarks = after(at.recent, shape->cell_count, sizeof(uint64_t));
    at.sessions = after(at.watermarks, shape->cell_count, sizeof(struct watermark));
    at.bells = after(at.sessions, shape->worker_count, sizeof(struct session));
    at.ring_tails = after(at.bells, shape->worker_count, sizeof(struct bell));
    at.overflows = after(at.ring_tails, layout_ring_count(shape), sizeof(uint64_t));
    at.buckets = after(at.overflows, shape->bucket_count, sizeof(uint32_t));
    at.disk_stamps =
        round_up(at.buckets + shape->bucket_count * sizeof(struct bucket), REGION_ALIGN);
    at.disk_index = at.disk_stamps + 2 * shape->disk_stamp_count * sizeof(struct disk_stamp);
    at.arena = at.disk_index + shape->disk_index_size;
    at.file_size = at.arena + shape->arena_size;
    at.mirror_size = round_up(shape->record_limit, REGION_ALIGN);
    at.withdrawals = after(WORKER_COUNTERS_AT, shape->worker_count, sizeof(struct worker_counters));
    at.meters = after(at.withdrawals, shape->worker_count, sizeof(uint64_t));
    at.mailboxes = after(at.meters, shape->meter_count, sizeof(struct meter_line));
    at.marks = after(at.mailboxes, shape->mailbox_count, sizeof(struct letter));
    at.hints_size =
        round_up(at.marks + shape->bucket_count + shape->buffer_slot_count / 8, 4 * KIB);
    return at;
}

struct header layout_header(const struct shape *shape, uint64_t seed, int64_t clock_base)
{
    return (struct header){
        .magic = REGION_MAGIC,
        .version = REGION_VERSION,
        .signature = signature(),
        .shape = *shape,
        .seed = seed,
        .clock_base = clock_base,
    };
}

static bool within(uint64_t value, uint64_t low, uint64_t high)
{
    return value >= low && value <= high;
}

static bool is_power_of_two(uint64_t value)
{
    return (value & (value - 1)) == 0;
}

static bool buffer_shape_is_sound(const struct shape *shape)
{
    for (size_t i = 0; i < RING_CLASSES; i++) {
        if (shape->ring_counts[i] > (shape->buffer_slot_count > 0 ? MOST_RINGS : 0))
            return false;
    }
    return shape->buffer_slot_count == 0 ||
           (within(shape->buffer_slot_count, 64, MOST_BUFFER_SLOTS) &&
            is_power_of_two(shape->buffer_slot_count) && within(shape->ring_unit, 4 * KIB, MIB) &&
            is_power_of_two(shape->ring_unit) && layout_ring_count(shape) <= MOST_RINGS);
}

static bool shape_is_sound(const struct shape *shape)
{
    const uint64_t most_bytes = UINT64_C(1) << SLOT_OFFSET_BITS;
    return within(shape->cell_count, 1, UINT16_MAX + 1) && is_power_of_two(shape->cell_count) &&
           buffer_shape_is_sound(shape) && within(shape->worker_count, 1, NO_SESSION - 1) &&
           within(shape->meter_count, 2, UINT32_MAX) &&
           within(shape->mailbox_count, 1, MOST_MAILBOXES) &&
           within(shape->bucket_count, 1, UINT32_MAX) && shape->disk_stamp_count <= UINT32_MAX &&
           2 * shape->disk_stamp_count * sizeof(struct disk_stamp) % REGION_ALIGN == 0 &&
           shape->disk_index_size <= most_bytes && shape->disk_index_size % REGION_ALIGN == 0 &&
           within(shape->arena_size, REGION_ALIGN, most_bytes) &&
           shape->arena_size % REGION_ALIGN == 0 &&
           within(shape->record_limit, KIB, shape->arena_size) &&
           shape->value_limit <= shape->record_limit && shape->budget <= shape->arena_size;
}

larder_status layout_check(const struct header *header, uint64_t file_size, struct error *error)
{
    if (header->magic != REGION_MAGIC)
        return FAIL(error, LARDER_CORRUPT, "the region does not begin with Larder's magic number");
    if (header->version != REGION_VERSION || header->signature != signature())
        return FAIL(error, LARDER_INCOMPATIBLE,
                    "the region has layout version %" PRIu32 " (signature %08" PRIx32
                    "), and this library has version %d (signature %08" PRIx32 ")",
                    header->version, header->signature, REGION_VERSION, signature());
    if (!shape_is_sound(&header->shape) || layout_extents(&header->shape).file_size != file_size ||
        header->clock_base > INT64_MAX / 4 || header->clock_base < INT64_MIN / 4)
        return FAIL(error, LARDER_CORRUPT, "the region's header does not describe its contents");
    return LARDER_OK;
}

void layout_locate(struct region *region, const struct header *header, void *base, void *hints)
{
    struct extents at = layout_extents(&header->shape);
    uint8_t *bytes = base;
    *region = (struct region){
        .header = base,
        .recent = (void *)(bytes + at.recent),
        .watermarks = (void *)(bytes + at.watermarks),
        .sessions = (void *)(bytes + at.sessions),
        .bells = (void *)(bytes + at.bells),
        .ring_tails = (void *)(bytes + at.ring_tails),
        .overflows = (void *)(bytes + at.overflows),
        .buckets = (void *)(bytes + at.buckets),
        .disk_stamps = (void *)(bytes + at.disk_stamps),
        .disk_index = bytes + at.disk_index,
        .arena = bytes + at.arena,
        .shape = header->shape,
        .id = header->id,
        .seed = header->seed,
        .clock_base = header->clock_base,
    };
    if (hints != NULL) {
        region->rotor = hints;
        region->grown = (void *)((uint8_t *)hints + GROWN_AT);
        region->worker_counters = (void *)((uint8_t *)hints + WORKER_COUNTERS_AT);
        region->posted = (void *)((uint8_t *)hints + POSTED_AT);
        region->mailboxes = (void *)((uint8_t *)hints + at.mailboxes);
        region->withdrawals = (void *)((uint8_t *)hints + at.withdrawals);
        region->meters = (void *)((uint8_t *)hints + at.meters);
        region->marks = (void *)((uint8_t *)hints + at.marks);
    }
}
