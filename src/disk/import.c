#include "disk/import.h"

static void hurry(struct tier *tier)
{
    tier->hurried = tier->scan.due = true;
    tier_work_or_wait(tier);
}

static bool is_at_work(const struct tier *tier)
{
    return tier->spill.tail != tier->spill.head || tier->scan.mode != SCAN_NONE;
}

static bool has_segment_to_reread(const struct tier *tier)
{
    for (size_t age = 0; age < tier->segment_count; age++) {
        if (tier->by_age[age]->reread)
            return true;
    }
    return false;
}

/* With stamps still to come no `swept` mark can rise, but those that are here can be used up. */
static void apply_disk_stamps(struct tier *tier)
{
    while (is_at_work(tier))
        hurry(tier);
    for (size_t age = 0; age < tier->segment_count; age++)
        tier->by_age[age]->reread = tier->by_age[age]->records > 0;
    while (is_at_work(tier) || has_segment_to_reread(tier))
        hurry(tier);
    disk_stamps_clear(&tier->store->stamps.on_disk, &tier->store->region);
    tier->sweep_wanted = 0;
}

static void catch_up(struct tier *tier)
{
    /* The record may expire meanwhile, and no tick would then free those that wait behind it. */
    tier->store->awaited = 0;
    if (tier->sweep_wanted != 0)
        apply_disk_stamps(tier);
    else
        hurry(tier);
}

void tier_import(struct tier *tier, const struct entry *entry)
{
    while (import_record(tier->store, entry) == LARDER_BUSY)
        catch_up(tier);
}

void tier_import_disk_stamp(struct tier *tier, uint64_t hash, uint64_t killed)
{
    while (import_disk_stamp(tier->store, hash, killed) == LARDER_BUSY)
        catch_up(tier);
}

void tier_import_spilled(struct tier *tier, uint64_t hash, struct bytes record)
{
    struct coded coded;
    if (!codec_decode(record, &tier->store->region, &coded) ||
        coded.entry.name.kind != KIND_ENTRY || coded.entry.name.hash != hash) {
        tier->counters.dropped++;
        return;
    }
    while (!spill_coded(tier, &coded))
        hurry(tier);
}

void tier_import_buffer(struct tier *tier, struct store *store, const struct region *from)
{
    for (uint64_t slot = 0; drain_closed(store, from, &slot) == LARDER_BUSY;)
        hurry(tier);
}

void tier_await_room(struct tier *tier)
{
    while (tier->spill.retry_us == 0 && scan_is_pressed(tier, true))
        hurry(tier);
}

void tier_settle(struct tier *tier)
{
    /* A lower limit than the last primary's holds from the start. */
    while (tier->spill.job.busy || tier->scan.mode != SCAN_NONE ||
           (tier->oversize && (is_at_work(tier) || scan_is_pressed(tier, false))))
        hurry(tier);
    tier->oversize = false;
    segments_trim(tier);
}
