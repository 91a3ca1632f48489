/*
 * Meters: what each namespace counts about fetching, across workers. <larder/fetch.h> keeps them
 * and reports them; this is for those who build something like it. larder_get_stats() has the
 * totals.
 */
#ifndef LARDER_METER_H
#define LARDER_METER_H

#include <larder/layer.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum larder_meter {
    LARDER_METER_HITS = 0, /* plus the layer's index, which is below LARDER_MAX_LAYERS */
    LARDER_METER_STALE_HITS = 8,
    LARDER_METER_MISSES = 9,
    LARDER_METER_LOADS = 10,
    LARDER_METER_LOAD_ERRORS = 11,
    LARDER_METER_LOAD_US = 12,
    LARDER_METER_LAYER_ERRORS = 13,
    LARDER_METER_LAYER_DAMAGED_ENTRIES = 14
} larder_meter;

/* Neither makes a system call. A namespace that finds no room counts in the totals only. */
LARDER_API void larder_meter_add(larder *cache, larder_meter meter, uint64_t amount);
LARDER_API uint64_t larder_meter_read(larder *cache, larder_meter meter);

/*
 * A fetch's commonest hit in one step, metered as a hit in the first layer: a value in memory that
 * fits `buf`, has no user flags, and is younger than *age_ms, which gets its age. LARDER_MISS
 * counts nothing, and says only that a full read has to decide.
 */
LARDER_API larder_status larder_meter_get(larder *cache, const void *key, size_t key_len, void *buf,
                                          size_t buf_size, size_t *value_len, int64_t *age_ms);

#ifdef __cplusplus
}
#endif

#endif
