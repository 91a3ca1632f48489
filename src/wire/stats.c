#include "wire/stats.h"

#define MOST_ELEMENTS 1024

/* clang-format off */
#define GAUGE(name, unit, help) {#name, help, offsetof(larder_stats, name), LARDER_UNIT_##unit, 0}
#define TOTAL(name, help) {#name, help, offsetof(larder_stats, name), LARDER_UNIT_NUMBER, 1}
/* clang-format on */

static const larder_field fields[] = {
    GAUGE(pid, NUMBER, "the primary's process id"),
    GAUGE(uptime_ms, MILLISECONDS, "how long the primary has been running"),
    GAUGE(workers, NUMBER, "handles attached"),
    GAUGE(entries, NUMBER, "entries in memory"),
    GAUGE(bytes, BYTES, "memory that those entries take, with their keys, tags and headers"),
    GAUGE(memory_limit, BYTES, "the limit on shared memory"),
    GAUGE(max_value, BYTES, "the limit on one value"),
    TOTAL(hits, "reads that returned a value"),
    TOTAL(misses, "reads that found none"),
    GAUGE(hit_rate, RATIO, "hits over hits and misses"),
    TOTAL(writes, "entries stored, touched, incremented or deleted"),
    TOTAL(evictions, "live entries that left memory to make room"),
    TOTAL(expirations, "entries removed after their expiry"),
    TOTAL(invalidations, "tags invalidated"),
    GAUGE(tag_records, NUMBER, "tags whose latest invalidation is on record"),
    TOTAL(tag_records_dropped, "records of invalidations and flushes dropped to stay in bounds"),
    GAUGE(idempotency_keys, NUMBER, "idempotency keys remembered"),
    GAUGE(idempotency_keys_limit, NUMBER, "the most that can be"),
    TOTAL(idempotency_keys_dropped, "idempotency keys dropped before their 60 seconds were up"),
    GAUGE(disk_entries, NUMBER, "entries in the disk tier"),
    GAUGE(disk_bytes, BYTES, "disk space in use"),
    TOTAL(disk_hits, "hits that were read from the disk tier"),
    GAUGE(disk_limit, BYTES, "the limit on disk space; 0 if the disk tier is off"),
    GAUGE(disk_memory, BYTES, "shared memory for the disk tier's index and buffer"),
    TOTAL(disk_dropped, "entries that the disk tier could not take, or keep intact"),
    TOTAL(disk_evictions, "entries that left the disk tier to make room"),
    TOTAL(promotions, "entries brought back from the disk tier by a read"),
    GAUGE(flights, NUMBER, "loads under way"),
    GAUGE(flight_waiters, NUMBER, "callers waiting for another's load"),
    GAUGE(flight_errors, NUMBER, "failed loads that are being remembered"),
    TOTAL(fetch_hits, "fetches served from a layer"),
    TOTAL(fetch_stale_hits, "fetches served with a stale value"),
    TOTAL(fetch_misses, "fetches that no layer could serve"),
    TOTAL(loads, "keys that a loader was run for"),
    TOTAL(load_errors, "keys whose loader failed"),
    {"load_ms", "time spent in loaders", offsetof(larder_stats, load_ms), LARDER_UNIT_MILLISECONDS,
     1},
    GAUGE(mean_load_ms, MILLISECONDS, "the mean time of a load"),
    TOTAL(layer_errors, "calls to a layer, such as Redis, that failed"),
    TOTAL(layer_damaged_entries, "entries in a layer that could not be decoded, and were misses"),
    TOTAL(entries_lost, "live entries that the cache gave up, for any reason"),
    TOTAL(buffered_writes, "writes that workers made through the write buffer"),
    TOTAL(socket_writes, "writes that went to the primary over its socket"),
    GAUGE(write_buffer_workers, NUMBER, "handles that have a ring in the write buffer"),
    GAUGE(write_buffer_memory, BYTES, "shared memory that the write buffer takes"),
    GAUGE(write_buffer_limit, BYTES, "the limit on the write buffer; 0 if it is off"),
};

const larder_field *larder_stats_field(size_t index)
{
    return index < COUNT_OF(fields) ? &fields[index] : NULL;
}

bool stats_encode(struct buffer *out, const larder_stats *stats)
{
    struct packer packer;
    packer_begin(&packer, out);
    msgpack_pack_map(&packer.to, COUNT_OF(fields));
    for (const larder_field *field = fields; field < fields + COUNT_OF(fields); field++) {
        const void *member = (const uint8_t *)stats + field->offset;
        pack_text(&packer, field->name);
        if (field->unit == LARDER_UNIT_RATIO)
            msgpack_pack_double(&packer.to, *(const double *)member);
        else
            msgpack_pack_uint64(&packer.to, *(const uint64_t *)member);
    }
    return packer_end(&packer);
}

static void decode_pair(const msgpack_object_kv *pair, larder_stats *stats)
{
    if (pair->key.type != MSGPACK_OBJECT_STR)
        return;
    struct bytes name = {pair->key.via.str.ptr, pair->key.via.str.size};
    for (const larder_field *field = fields; field < fields + COUNT_OF(fields); field++) {
        void *member = (uint8_t *)stats + field->offset;
        bool is_ratio = field->unit == LARDER_UNIT_RATIO;
        if (!bytes_equal(name, bytes_of(field->name)))
            continue;
        if (is_ratio && pair->val.type == MSGPACK_OBJECT_FLOAT64)
            *(double *)member = pair->val.via.f64;
        else if (!is_ratio && pair->val.type == MSGPACK_OBJECT_POSITIVE_INTEGER)
            *(uint64_t *)member = pair->val.via.u64;
    }
}

larder_status stats_decode(struct bytes bytes, larder_stats *stats)
{
    msgpack_object map;
    msgpack_zone zone;
    *stats = (larder_stats){0};
    if (!msgpack_zone_init(&zone, MSGPACK_ZONE_CHUNK_SIZE))
        return LARDER_NO_MEMORY;
    larder_status status = unpack_bounded(bytes, MOST_ELEMENTS, &zone, &map);
    if (status == LARDER_OK && map.type != MSGPACK_OBJECT_MAP)
        status = LARDER_CORRUPT;
    for (uint32_t i = 0; status == LARDER_OK && i < map.via.map.size; i++)
        decode_pair(&map.via.map.ptr[i], stats);
    msgpack_zone_destroy(&zone);
    return status;
}
