#include "store/disk_stamps.h"

#include "store/probing.h"

/* The cell that has that hash, else the first free one. NULL if the table is damaged. */
static struct disk_stamp *find(const struct region *region, unsigned table, uint64_t hash)
{
    uint64_t count = region->shape.disk_stamp_count;
    struct disk_stamp *cells = region->disk_stamps + table * count;
    uint64_t at = bucket_home(hash, count);
    for (uint64_t tried = 0; tried < count; tried++, at = at + 1 == count ? 0 : at + 1) {
        /* Pairs with the release in disk_stamps_add. */
        uint64_t found = LOAD_ACQUIRE(cells[at].hash);
        if (found == hash || found == 0)
            return &cells[at];
    }
    return NULL;
}

bool disk_stamps_kill(const struct region *region, uint64_t hash, uint64_t horizon, uint64_t upto)
{
    for (unsigned table = 0; table < 2; table++) {
        if (LOAD_ACQUIRE(region->header->disk_stamps_latest[table]) <= horizon)
            continue;
        const struct disk_stamp *cell = find(region, table, hash);
        uint64_t killed = cell != NULL ? LOAD_ACQUIRE(cell->killed) : 0;
        /* The table may have been emptied since, and the cell given to another. */
        if (killed > horizon && killed <= upto && LOAD_RELAXED(cell->hash) == hash)
            return true;
    }
    return false;
}

static void empty(const struct region *region, unsigned table)
{
    uint64_t count = region->shape.disk_stamp_count;
    if (LOAD_RELAXED(region->header->disk_stamps_latest[table]) == 0)
        return;
    STORE_RELEASE(region->header->disk_stamps_latest[table], 0);
    for (uint64_t i = table * count; i < (table + 1) * count; i++)
        STORE_RELEASE(region->disk_stamps[i].hash, 0);
}

bool disk_stamps_add(struct disk_stamps *stamps, const struct region *region, uint64_t hash,
                     uint64_t killed, uint64_t swept)
{
    if (stamps->count >= region->shape.disk_stamp_count / 4 * 3) {
        if (disk_stamps_sweep_needed(stamps, region) > swept)
            return false;
        *stamps = (struct disk_stamps){!stamps->table};
        empty(region, stamps->table);
    }
    struct disk_stamp *cell = find(region, stamps->table, hash);
    bool is_new = LOAD_RELAXED(cell->hash) == 0;
    raise_to(&region->header->disk_stamps_latest[stamps->table], killed);
    STORE_RELEASE(cell->killed, is_new ? killed : max_u64(killed, LOAD_RELAXED(cell->killed)));
    STORE_RELEASE(cell->hash, hash);
    stamps->count += is_new;
    return true;
}

void disk_stamps_clear(struct disk_stamps *stamps, const struct region *region)
{
    empty(region, 0);
    empty(region, 1);
    *stamps = (struct disk_stamps){0};
}
