#include "store/plan.h"

#include <inttypes.h>
#include <unistd.h>

#include "store/budget.h"
#include "store/limits.h"
#include "store/s3fifo.h"
#include "store/write_buffer.h"

#define DEFAULT_MEMORY (64 * MIB)
#define DEFAULT_VALUE_LIMIT MIB
#define DEFAULT_IDEMPOTENCY_KEYS 100000
#define DEFAULT_WORKERS 2048
#define FEWER_WORKERS 1100 /* the room for each takes 136 bytes */

#define MOST_MEMORY (1024 * GIB)
#define MOST_VALUE GIB
#define MOST_WORKERS 65536

/* With the index at most 7/8 full, that is room for one record in every 128 bytes. */
#define MEMORY_PER_SLOT 112
#define LEAST_MEMORY_PER_SLOT 48
#define MEMORY_PER_METER (128 * KIB)
#define MOST_METERS 8192
#define MEMORY_PER_MAILBOX (512 * KIB)
#define MEMORY_PER_CELL (16 * KIB)

#define LEAST_BUFFER (256 * KIB)
#define MOST_BUFFER (128 * MIB)
#define LEAST_DEFAULT_BUFFER (2 * MIB)
#define MOST_DEFAULT_BUFFER (16 * MIB)
#define BUFFER_PER_SLOT 512
#define MOST_RING_UNIT (32 * KIB)

#define LEAST_DICT (8 * KIB)
#define MOST_DICT (256 * GIB)
#define LEAST_DICT_RECORD (128 * KIB)
#define MOST_DICT_RECORD (4 * MIB)

/* What a record may hold besides its value: at the most, and at the least in a small cache. */
#define MOST_OVERHEAD                                                                 \
    (sizeof(struct record) + sizeof(struct record_extra) + LARDER_MAX_NAMESPACE_LEN + \
     LARDER_MAX_KEY_LEN +                                                             \
     (uint64_t)LARDER_MAX_TAGS * (sizeof(uint16_t) + LARDER_MAX_TAG_LEN + 1) + RECORD_ALIGN)
#define LEAST_OVERHEAD (2 * KIB)

static uint64_t or_default(uint64_t setting, uint64_t fallback)
{
    return setting != 0 ? setting : fallback;
}

static larder_status check_most(const char *name, uint64_t value, uint64_t most,
                                struct error *error)
{
    if (value > most)
        return FAIL(error, LARDER_INVALID, "%s is %" PRIu64 "; the limit is %" PRIu64, name, value,
                    most);
    return LARDER_OK;
}

/* A large max-entries buys a larger index, with a margin for stamps and idempotency records. */
static uint64_t slots_for(uint64_t memory, uint64_t max_entries)
{
    uint64_t most = memory / LEAST_MEMORY_PER_SLOT;
    uint64_t wanted = min_u64(max_entries, most);
    return max_u64(memory / MEMORY_PER_SLOT, min_u64(wanted + wanted / 4, most));
}

/* Half of it goes to large rings, a quarter to middling ones and the rest to small ones. */
static larder_status divide_buffer(struct plan *plan, const larder_config *config,
                                   struct error *error)
{
    struct shape *shape = &plan->shape;
    uint64_t size =
        or_default(config->write_buffer,
                   min_u64(max_u64(plan->memory, LEAST_DEFAULT_BUFFER), MOST_DEFAULT_BUFFER));
    if (size == LARDER_WRITE_BUFFER_OFF)
        return LARDER_OK;
    if (size < LEAST_BUFFER || size > MOST_BUFFER)
        return FAIL(error, LARDER_INVALID,
                    "write-buffer is %" PRIu64 " bytes; it must be %" PRIu64 "K to %" PRIu64
                    "M, or off",
                    size, LEAST_BUFFER / KIB, MOST_BUFFER / MIB);

    uint64_t share = UINT64_C(1) << (63 - __builtin_clzll(size / BUFFER_PER_SLOT));
    shape->buffer_slot_count = min_u64(share, MOST_BUFFER_SLOTS);
    shape->ring_unit = max_u64(min_u64(share, MOST_RING_UNIT), (uint64_t)sysconf(_SC_PAGESIZE));
    uint64_t left = size - buffer_rings_at(shape);
    for (unsigned i = 0; i < RING_CLASSES; i++) {
        shape->ring_counts[i] =
            (i + 1 < RING_CLASSES ? left / 2 : left) / ring_size_of_class(shape, i);
        left -= shape->ring_counts[i] * ring_size_of_class(shape, i);
    }
    return LARDER_OK;
}

/* All that is not the arena. */
static void size_tables(struct plan *plan, const larder_config *config)
{
    struct shape *shape = &plan->shape;
    plan->max_workers =
        or_default(config->max_workers, plan->memory < 8 * MIB ? FEWER_WORKERS : DEFAULT_WORKERS);
    shape->worker_count = plan->max_workers + OPERATOR_PLACES;
    shape->bucket_count = slots_for(plan->memory, config->max_entries) / BUCKET_SLOTS + 1;
    shape->meter_count = min_u64(32 + plan->memory / MEMORY_PER_METER, MOST_METERS);
    shape->mailbox_count = min_u64(plan->memory / MEMORY_PER_MAILBOX + 1, MOST_MAILBOXES);
    shape->cell_count = 256;
    while (shape->cell_count <= UINT16_MAX && shape->cell_count * MEMORY_PER_CELL < plan->memory)
        shape->cell_count *= 2;
}

static larder_status divide_memory(struct plan *plan, const larder_config *config,
                                   struct error *error)
{
    struct shape *shape = &plan->shape;
    size_tables(plan, config);
    struct extents fixed = layout_extents(shape);
    uint64_t taken = fixed.file_size + fixed.hints_size;
    if (plan->eviction == LARDER_EVICT_S3FIFO) {
        uint64_t slots = shape->bucket_count * BUCKET_SLOTS;
        if (slots > S3FIFO_MOST_SLOTS)
            return FAIL(
                error, LARDER_INVALID,
                "s3fifo has room for 2^32 entries; give less memory or a lower max-entries");
        taken += slots * S3FIFO_BYTES_PER_SLOT;
    }
    if (plan->memory < taken + 2 * REGION_ALIGN)
        return FAIL(error, LARDER_INVALID,
                    "memory is %" PRIu64 " bytes, and with max-workers %" PRIu64
                    " it must be at least about %" PRIu64 "K",
                    plan->memory, plan->max_workers, (taken + 4 * REGION_ALIGN) / KIB);
    shape->arena_size = (plan->memory - taken) / REGION_ALIGN * REGION_ALIGN;
    return LARDER_OK;
}

/*
 * Overwriting a record takes room for three: the old one, which readers still need, the new one,
 * and a third to carry the old one forward meanwhile. So a record may take 3/10 of the arena.
 */
static larder_status limit_records(struct plan *plan, const larder_config *config,
                                   struct error *error)
{
    struct shape *shape = &plan->shape;
    uint64_t largest = shape->arena_size * 3 / 10;
    uint64_t fits = (largest - LEAST_OVERHEAD) / KIB * KIB;

    shape->value_limit = or_default(config->max_value, min_u64(DEFAULT_VALUE_LIMIT, fits));
    if (shape->value_limit > fits)
        return FAIL(error, LARDER_INVALID,
                    "max-value is %" PRIu64 " bytes, and %" PRIu64
                    " bytes of memory allow at most %" PRIu64,
                    shape->value_limit, plan->memory, fits);
    shape->record_limit = min_u64(largest, shape->value_limit + MOST_OVERHEAD);
    return LARDER_OK;
}

/* Stamps and idempotency records cannot be evicted, so together they get part of what those three
 * leave. */
static larder_status limit_pinned(struct plan *plan, const larder_config *config,
                                  struct error *error)
{
    const struct shape *shape = &plan->shape;
    uint64_t spare = shape->arena_size - 3 * shape->record_limit;
    uint64_t pinned = min_u64(spare * 3 / 4, shape->arena_size / 4);

    plan->stamp_budget = max_u64(pinned / 5, 4 * KIB);
    uint64_t fits = (pinned - plan->stamp_budget) / IDEMPOTENCY_SIZE;
    plan->idempotency_limit =
        or_default(config->idempotency_keys, min_u64(DEFAULT_IDEMPOTENCY_KEYS, fits));
    if (plan->idempotency_limit > fits)
        return FAIL(error, LARDER_INVALID,
                    "idempotency-keys is %" PRIu64 ", and %" PRIu64
                    " bytes of memory allow at most %" PRIu64,
                    plan->idempotency_limit, plan->memory, fits);
    return LARDER_OK;
}

/*
 * A dict's size is for its entries, so the memory follows from it: the arena is large enough that
 * the budget runs out first.
 */
static larder_status plan_dict(struct plan *plan, const larder_config *config, struct error *error)
{
    struct shape *shape = &plan->shape;
    uint64_t size = config->dict_size;
    if (size < LEAST_DICT || size > MOST_DICT)
        return FAIL(error, LARDER_INVALID,
                    "the dict's size is %" PRIu64 " bytes; it must be %" PRIu64 "K to %" PRIu64 "G",
                    size, LEAST_DICT / KIB, MOST_DICT / GIB);
    if (config->memory != 0 || config->max_value != 0 || config->max_entries != 0 ||
        config->idempotency_keys != 0 || config->eviction != LARDER_EVICT_LRU)
        return FAIL(error, LARDER_INVALID, "a dict's memory and limits follow from its size");
    size_tables(plan, config);
    shape->budget = size;
    shape->record_limit =
        min_u64(size, min_u64(max_u64(size / 16, LEAST_DICT_RECORD), MOST_DICT_RECORD));
    shape->value_limit = shape->record_limit - KIB;

    uint64_t pinned = max_u64(size / 32, 16 * KIB);
    plan->stamp_budget = pinned / 2;
    plan->idempotency_limit = pinned / 2 / IDEMPOTENCY_SIZE;
    uint64_t records = size / LEAST_CHARGE + pinned / IDEMPOTENCY_SIZE + 256;
    shape->bucket_count = records * 6 / 5 / BUCKET_SLOTS + 1;
    uint64_t held = size + pinned + 2 * shape->record_limit + 4 * MOST_BUFFERED;
    shape->arena_size = round_up(
        max_u64(held + held / 16, shape->record_limit * 10 / 3 + 2 * pinned), REGION_ALIGN);
    struct extents extents = layout_extents(shape);
    plan->memory = extents.file_size + extents.hints_size;
    return LARDER_OK;
}

larder_status plan_make(struct plan *plan, const larder_config *config, struct error *error)
{
    *plan = (struct plan){
        .memory = or_default(config->memory, or_default(config->dict_size, DEFAULT_MEMORY)),
        .max_entries = or_default(config->max_entries, UINT64_MAX),
        .eviction = config->eviction,
        .shape.default_ttl_ms = config->default_ttl_ms != 0 ? config->default_ttl_ms : LARDER_NEVER,
    };
    TRY(check_most("memory", plan->memory, MOST_MEMORY, error));
    TRY(check_most("eviction", (unsigned)config->eviction, LARDER_EVICT_S3FIFO, error));
    TRY(check_most("max-value", config->max_value, MOST_VALUE, error));
    TRY(check_most("max-workers", config->max_workers, MOST_WORKERS, error));
    TRY(limit_ttl("default TTL", config->default_ttl_ms, error));
    TRY(divide_buffer(plan, config, error));
    if (config->dict_size != 0)
        return plan_dict(plan, config, error);
    TRY(divide_memory(plan, config, error));
    TRY(limit_records(plan, config, error));
    return limit_pinned(plan, config, error);
}
