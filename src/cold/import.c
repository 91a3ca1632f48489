#include "cold/import.h"

static void hurry(struct cold *cold)
{
    cold->hurried = cold->scan.due = true;
    cold_work_or_wait(cold);
}

static bool is_at_work(const struct cold *cold)
{
    return cold->spill.tail != cold->spill.head || cold->scan.mode != SCAN_NONE;
}

static bool has_segment_to_reread(const struct cold *cold)
{
    for (size_t age = 0; age < cold->segment_count; age++) {
        if (cold->by_age[age]->reread)
            return true;
    }
    return false;
}

/* With stamps still to come no `swept` mark can rise, but those that are here can be used up. */
static void apply_disk_stamps(struct cold *cold)
{
    while (is_at_work(cold))
        hurry(cold);
    for (size_t age = 0; age < cold->segment_count; age++)
        cold->by_age[age]->reread = cold->by_age[age]->records > 0;
    while (is_at_work(cold) || has_segment_to_reread(cold))
        hurry(cold);
    disk_stamps_clear(&cold->store->stamps.on_disk, &cold->store->region);
    cold->sweep_wanted = 0;
}

static void catch_up(struct cold *cold)
{
    /* The record may expire meanwhile, and no tick would then free those that wait behind it. */
    cold->store->awaited = 0;
    if (cold->sweep_wanted != 0)
        apply_disk_stamps(cold);
    else
        hurry(cold);
}

void cold_import(struct cold *cold, const struct entry *entry)
{
    while (import_record(cold->store, entry) == LARDER_BUSY)
        catch_up(cold);
}

void cold_import_disk_stamp(struct cold *cold, uint64_t hash, uint64_t killed)
{
    while (import_disk_stamp(cold->store, hash, killed) == LARDER_BUSY)
        catch_up(cold);
}

void cold_import_spilled(struct cold *cold, uint64_t hash, struct bytes record)
{
    struct coded coded;
    if (!codec_decode(record, &cold->store->region, &coded) ||
        coded.entry.name.kind != KIND_ENTRY || coded.entry.name.hash != hash) {
        cold->counters.dropped++;
        return;
    }
    while (!spill_coded(cold, &coded))
        hurry(cold);
}

void cold_import_buffer(struct cold *cold, struct store *store, const struct region *from)
{
    for (uint64_t slot = 0; drain_closed(store, from, &slot) == LARDER_BUSY;)
        hurry(cold);
}

void cold_await_room(struct cold *cold)
{
    while (cold->spill.retry_us == 0 && scan_is_pressed(cold, true))
        hurry(cold);
}

void cold_settle(struct cold *cold)
{
    /* A lower limit than the last primary's holds from the start. */
    while (cold->spill.job.busy || cold->scan.mode != SCAN_NONE ||
           (cold->oversize && (is_at_work(cold) || scan_is_pressed(cold, false))))
        hurry(cold);
    cold->oversize = false;
    segments_trim(cold);
}
