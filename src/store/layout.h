/*
 * The layout of shared memory. It holds offsets, never pointers, in the host's byte order.
 *
 * The region, which only the primary can write:
 *
 *   +--------+--------+------------+----------+-------+------------+-----------+---------+ ...
 *   | header | recent | watermarks | sessions | bells | ring tails | overflows | buckets |
 *   +--------+--------+------------+----------+-------+------------+-----------+---------+ ...
 *   ... +-------------+------------+-------+ - - - -+
 *       | disk stamps | disk index | arena | mirror :
 *   ... +-------------+------------+-------+ - - - -+
 *
 * The arena is a circular log of records. Its first bytes are mapped a second time after its end
 * (the mirror), so a record that wraps is contiguous. A *position* counts every byte ever appended
 * and never wraps; an *offset* is a position modulo the arena's size.
 *
 * The hints, which workers write and the primary never trusts:
 *
 *   +-------+-------+--------+-------------------+-------------+--------+-----------+-------+
 *   | rotor | grown | posted | workers' counters | withdrawals | meters | mailboxes | marks |
 *   +-------+-------+--------+-------------------+-------------+--------+-----------+-------+
 *
 * The write buffer is a third file, which store/write_buffer.h describes.
 *
 * Times are *cache time*: the monotonic clock plus header.clock_base, in milliseconds.
 */
#ifndef STORE_LAYOUT_H
#define STORE_LAYOUT_H

#include <assert.h>
#include <stdalign.h>
#include <stdatomic.h>

#include <larder/dict.h>

#include "base/clock.h"
#include "base/error.h"

#define REGION_MAGIC UINT64_C(0x6e6f69676552444c) /* "LDRegion" */
#define REGION_VERSION 2
#define REGION_ALIGN (64 * KIB) /* a whole number of pages on every architecture we run on */

/* ---- Records -------------------------------------------------------------------------------- */

/*
 *   +--------+---------+-----------+-----+--------------+-------------+-------+---------+
 *   | record | [extra] | namespace | key | [tags' cells] | [tag\0 ...] | value | padding |
 *   +--------+---------+-----------+-----+--------------+-------------+-------+---------+
 *
 * Immutable once published, but for the primary's own flags. The default namespace is stored as the
 * empty one.
 */
struct record {
    uint64_t version; /* cache time << VERSION_TIME_SHIFT, plus a count; unique and rising */
    int64_t expiry;   /* the expiry time, at most RECORD_NEVER, << 8 | the value's larder_type */
    uint32_t value_len;
    uint16_t key_len;
    uint8_t ns_len;
    uint8_t flags;
};

#define RECORD_NEVER (INT64_MAX >> 8)
#define RECORD_ALIGN 8
#define VERSION_TIME_SHIFT 20

/* The expiry of a dict's entry that a flush has ended, and that is kept as one that has expired. */
#define EXPIRED_BY_FLUSH 1

/* The types of a dict's lists and large values: see store/parts.h. */
#define TYPE_LIST LARDER_DICT_LIST
#define TYPE_LARGE ((larder_type)255)

static inline bool type_has_parts(larder_type type)
{
    return type >= TYPE_LIST;
}

enum record_kind {
    KIND_ENTRY = 0,
    KIND_TAG = 1,    /* key: the tag; value: struct stamp */
    KIND_PREFIX = 2, /* key: a flushed prefix, empty for a whole namespace; value: struct stamp */
    KIND_IDEMPOTENCY = 3 /* key: hash of a counter and an idempotency key; value: struct outcome */
};

enum record_flag {
    RECORD_KIND_MASK = 3,
    RECORD_HAS_EXTRA = 1 << 2,
    RECORD_NO_DISK = 1 << 3,
    RECORD_HAS_PARTS = 1 << 4, /* as its type says; this keeps it off the fast path */
    RECORD_SAVED = 1 << 6,     /* a snapshot may hold a copy */
    RECORD_UNLINKED = 1 << 7   /* no slot points here any more */
};

/* Present when there are tags or user flags, or the version does not give the stored time. */
struct record_extra {
    int64_t stored;
    uint32_t user_flags;
    uint32_t tags; /* bytes of tag names << 8 | number of tags */
};

/* An entry is dead if its version is below the `killed` of any stamp that covers it. */
struct stamp {
    uint64_t killed;       /* version of the latest invalidation, or 0 */
    uint64_t previous;     /* what holds until header.last_kill reaches `killed` */
    uint64_t before_count; /* what held before the invalidation that is being counted */
    int64_t wall_ms;
};

/* The namespace of the prefix stamp that covers everything. No C string can name it. */
#define EVERY_NAMESPACE ((struct bytes){"", 1})

/* How a change ended. */
struct outcome {
    int64_t value;
    int64_t status;
};

#define IDEMPOTENCY_KEY_SIZE 16
#define IDEMPOTENCY_SIZE (sizeof(struct record) + IDEMPOTENCY_KEY_SIZE + sizeof(struct outcome))
#define IDEMPOTENCY_LIFETIME_MS 60000

static_assert(sizeof(struct record) == 24 && sizeof(struct record_extra) == 16, "no padding");

/* ---- The index ------------------------------------------------------------------------------ */

/*
 * A slot is one word, 0 when empty:
 *
 *    63          48 47   40 39                          0
 *   +--------------+-------+-----------------------------+
 *   | fingerprint  | steps |     the record's offset     |
 *   +--------------+-------+-----------------------------+
 *
 * A key whose home bucket is full goes so many steps on: see store/probing.h. It then stays in that
 * slot for as long as it is present.
 */
#define BUCKET_SLOTS 8
#define SLOT_OFFSET_BITS 40
#define SLOT_FINGERPRINT_SHIFT 48

struct bucket {
    _Atomic uint64_t slots[BUCKET_SLOTS];
};

static_assert(sizeof(struct bucket) == CACHE_LINE, "a bucket is one cache line");

/* ---- The rest of the region ----------------------------------------------------------------- */

/* Stamps hash to cells. For each, what is left of the stamps that were dropped. */
struct watermark {
    _Atomic int64_t tag_wall_ms;
    /* The greatest `killed` among those that a stalled disk tier had not been swept for. */
    _Atomic uint64_t tag_killed;
    _Atomic uint64_t prefix_killed;
};

/* What is kept of a dropped stamp until the disk tier has been swept: see store/disk_stamps.h. */
struct disk_stamp {
    _Atomic uint64_t hash; /* 0 when free */
    _Atomic uint64_t killed;
};

/* The filter of flushes tells lengths apart up to this one, and namespaces into so many classes. */
#define LONGEST_FILTERED 255
#define NAMESPACE_CLASSES 16
#define FILTERED_WORDS ((LONGEST_FILTERED + 1) / 64)
#define LENGTH_WORDS ((LARDER_MAX_KEY_LEN + 1) / 64)

/* The last change applied for one handle, so that a retry is recognised. */
struct session {
    uint64_t id; /* 0 when free */
    uint64_t request;
    uint64_t last_notable; /* the latest request whose outcome was not a bare success */
    struct outcome outcome;
};

/* For each session, how its latest watched request ended. A worker polls this. */
struct bell {
    _Atomic uint64_t
        rung;         /* request id << 1; the low bit says that the answer went by the socket */
    uint64_t session; /* its id; 0 once no connection holds it, unless the primary is stopping */
    struct outcome outcome;
};

#define NO_SESSION UINT32_MAX

/* A change that touches several words. Once `armed` is set it has happened, come what may. */
struct intent {
    _Atomic uint32_t armed;
    uint32_t session; /* or NO_SESSION */
    uint64_t request;
    struct outcome outcome;
    uint64_t start; /* link the records between these two positions */
    uint64_t end;
    uint64_t removes; /* non-zero: remove the entry whose hash is `removed_hash` */
    uint64_t removed_hash;
};

/* The write buffer's rings are of 16, 4 and 1 units. */
#define RING_CLASSES 3
#define MOST_RINGS 2048
#define MOST_BUFFER_SLOTS 32768
#define UNJOURNALLED_WORDS 64

/* Fixed for the life of a region. The sizes of all its parts follow from it. */
struct shape {
    uint64_t cell_count; /* a power of two */
    uint64_t worker_count;
    uint64_t meter_count;
    uint64_t mailbox_count;
    uint64_t bucket_count;
    uint64_t disk_stamp_count; /* in each of two tables */
    uint64_t disk_index_size;  /* belongs to the disk tier */
    uint64_t arena_size;
    uint64_t record_limit;
    uint64_t value_limit;
    int64_t default_ttl_ms; /* or LARDER_NEVER */
    /* The write buffer: all zero if it is off. */
    uint64_t buffer_slot_count; /* a power of two */
    uint64_t ring_unit;         /* a power of two, and whole pages */
    uint64_t ring_counts[RING_CLASSES];
    uint64_t budget; /* of a dict, and otherwise 0: see store/budget.h */
};

struct header {
    uint64_t magic;
    uint32_t version;
    uint32_t signature;
    struct shape shape;
    uint64_t id; /* random; the control page names the current one */
    uint64_t seed;
    int64_t clock_base;
    uint64_t boot_id;
    char directory[1024]; /* the cache directory, or empty if its path is too long */

    /* Loaded by every read, so stored seldom. */
    alignas(CACHE_LINE) _Atomic uint64_t reused; /* positions below it may be overwritten */
    _Atomic uint64_t last_kill;                  /* version of the latest invalidation or flush */
    _Atomic uint64_t last_flush;                 /* the same, for flushes alone */
    _Atomic uint64_t last_flush_all;             /* and for those of every namespace */
    _Atomic uint64_t swept; /* no indexed entry is dead by a stamp up to this */
    /* Until then, the primary vouches that its directory is in place. It keeps this ahead. */
    _Atomic int64_t alive_until;
    _Atomic int64_t wall_skew; /* wall clock minus cache time: 0 until the wall clock is stepped */
    _Atomic uint8_t
        is_buffering;          /* a ring has been handed out, so the write buffer may be in use */
    _Atomic uint8_t has_saved; /* some record has been marked RECORD_SAVED */
    _Atomic uint32_t rings_allocated;

    /* Raised before an invalidation or flush begins, and so ahead of `last_kill` during one. */
    alignas(CACHE_LINE) _Atomic uint64_t next_kill;
    _Atomic uint64_t next_flush;

    /* For the primary and its successor. Two lines away, beyond the adjacent-line prefetcher. */
    alignas(4 * CACHE_LINE) _Atomic uint64_t tail;
    _Atomic uint64_t head;
    _Atomic uint64_t last_version;
    _Atomic uint64_t serving; /* 1 + the session whose request may no longer be withdrawn; or 0 */
    struct intent intent;

    /* A bit for each class of hashes, while the journal has yet to record a death in it. */
    alignas(2 * CACHE_LINE) _Atomic uint64_t unjournalled[UNJOURNALLED_WORDS];

    /* How far workers may raise `grown`, in the hints. */
    alignas(2 * CACHE_LINE) _Atomic uint64_t growth_limit;

    /* Non-zero while the primary is polling the mailboxes. */
    alignas(2 * CACHE_LINE) _Atomic uint64_t attends;
    _Atomic uint16_t core; /* that it is running on meanwhile: see wire/poller.h */

    /* The greatest `killed` in each table of disk stamps, and among their prefixes. */
    alignas(2 * CACHE_LINE) _Atomic uint64_t disk_stamps_latest[2];
    _Atomic uint64_t disk_prefix_latest;

    /* Bit n: a prefix of n bytes has been flushed since `swept`, and ever. */
    alignas(2 * CACHE_LINE) _Atomic uint64_t unswept_lengths[NAMESPACE_CLASSES][FILTERED_WORDS];
    _Atomic uint64_t prefix_lengths[LENGTH_WORDS];
};

/* What carries over from one region to the next, besides records. Snapshots hold it as it is. */
struct lineage {
    uint64_t seed;
    int64_t clock_base;
    uint64_t last_version;
    uint64_t last_kill;
    uint64_t last_flush;
};

/* ---- The hints ------------------------------------------------------------------------------ */

/* Counts are never reset: a line passes from worker to worker, and the sum covers them all. */
struct worker_counters {
    alignas(CACHE_LINE) _Atomic uint64_t owner; /* pid << 32 | a serial number; 0 when free */
    _Atomic uint64_t connected;                 /* the owner has a socket, and is counted by that */
    _Atomic uint64_t hits;
    _Atomic uint64_t misses;
    _Atomic uint64_t disk_hits;
    /* First-layer hits that belong to that meter line, kept here to need no locked instruction. */
    _Atomic uint64_t meter_line;
    _Atomic uint64_t meter_hits;
    _Atomic uint64_t buffered_writes;
};

#define METERS 15

/* One namespace's counts about fetching, from some of its workers. */
struct meter_line {
    alignas(CACHE_LINE) _Atomic uint64_t claim;
    _Atomic uint64_t counts[METERS];
};

#define MOST_MAILBOXES 64 /* one word has a bit for each */

/* A request that has not gone by the socket: see wire/mailbox.h. */
struct letter {
    alignas(CACHE_LINE) uint64_t checksum;
    uint32_t place; /* of its session */
    uint16_t len;
    uint16_t core; /* of its sender; a hint, outside the checksum */
    uint8_t frame[KIB - 16];
};

/* ---- One process's pointers into both ------------------------------------------------------- */

struct region {
    struct header *header;
    struct bucket *buckets;
    uint8_t *arena;
    _Atomic uint8_t *marks; /* a byte for each bucket, then a bit for each slot of the buffer */
    _Atomic uint32_t *overflows; /* one for each bucket */
    _Atomic uint64_t *recent;    /* for each cell, the greatest `killed` of its stamps */
    struct watermark *watermarks;
    struct disk_stamp *disk_stamps;
    struct session *sessions;
    struct bell *bells;
    _Atomic uint64_t *ring_tails;  /* no slot of the write buffer names a position below these */
    _Atomic uint64_t *withdrawals; /* for each session: see wire/withdrawal.h */
    uint8_t *buffer;               /* the write buffer; NULL if it is off */
    void *disk_index;
    _Atomic uint32_t *rotor;
    _Atomic uint64_t
        *grown; /* beside the rotor: bytes that workers have claimed of a budget, ever */
    struct worker_counters *worker_counters;
    struct meter_line *meters;
    _Atomic uint64_t *posted;
    struct letter *mailboxes;
    /* Private copies, checked once. */
    struct shape shape;
    uint64_t id;
    uint64_t seed;
    int64_t clock_base;
};

/* Where each part begins, and how much there is to map. */
struct extents {
    uint64_t recent, watermarks, sessions, bells, ring_tails, overflows, buckets, disk_stamps,
        disk_index, arena;
    uint64_t file_size;
    uint64_t mirror_size;
    uint64_t withdrawals;
    uint64_t meters;
    uint64_t mailboxes;
    uint64_t marks;
    uint64_t hints_size;
};

struct extents layout_extents(const struct shape *shape);

static inline uint64_t layout_ring_count(const struct shape *shape)
{
    return shape->ring_counts[0] + shape->ring_counts[1] + shape->ring_counts[2];
}

/* What the disk tier takes of the region, on top of the memory limit. */
static inline uint64_t layout_disk_memory(const struct shape *shape)
{
    return 2 * shape->disk_stamp_count * sizeof(struct disk_stamp) + shape->disk_index_size;
}

/* The header of an empty region. All the rest of one is zero. */
struct header layout_header(const struct shape *shape, uint64_t seed, int64_t clock_base);

/* Whether a region with this header, in a file of this size, is safe to map and use. */
larder_status layout_check(const struct header *header, uint64_t file_size, struct error *error);

/* `header` is the checked copy. `hints` may be NULL for a region that will not be served. */
void layout_locate(struct region *region, const struct header *header, void *base, void *hints);

static inline int64_t region_now(const struct region *region)
{
    return clock_monotonic_ms() + region->clock_base;
}

#define LOAD_RELAXED(object) atomic_load_explicit(&(object), memory_order_relaxed)
#define LOAD_ACQUIRE(object) atomic_load_explicit(&(object), memory_order_acquire)
#define STORE_RELAXED(object, value) atomic_store_explicit(&(object), value, memory_order_relaxed)
#define STORE_RELEASE(object, value) atomic_store_explicit(&(object), value, memory_order_release)

/* For a word that has one writer. */
static inline void raise_to(_Atomic uint64_t *word, uint64_t value)
{
    if (LOAD_RELAXED(*word) < value)
        STORE_RELAXED(*word, value);
}

#endif
