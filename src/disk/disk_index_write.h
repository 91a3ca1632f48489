/* The primary's side of the disk tier's index: its slots, and each segment's count of them. */
#ifndef DISK_DISK_INDEX_WRITE_H
#define DISK_DISK_INDEX_WRITE_H

#include "disk/context.h"
#include "disk/journal.h"
#include "disk/segments.h"
#include "disk/wanted_work.h"

struct slots {
    struct tier_context *context;
    struct wanted_work *wanted;
    struct journal *journal;
    struct segments *segments;
    uint64_t count; /* in use */
};

bool slots_fuller_than(const struct slots *slots, uint64_t thirty_seconds);

/* Adds a hash, or moves it. */
void slots_put(struct slots *slots, uint64_t hash, uint64_t location);
void slots_move(struct slots *slots, uint64_t slot, uint64_t location);
void slots_remove(struct slots *slots, uint64_t slot);

/* Removes an entry that has expired or is taken for killed, and counts it. */
void slots_remove_dead(struct slots *slots, uint64_t slot, const struct entry *entry);

/* Removes a key, if it is there, because it has been stored in memory or deleted. */
void slots_supersede(struct slots *slots, uint64_t hash);

/* The slot of that hash, if it has that location. */
bool slots_find_at(const struct slots *slots, uint64_t hash, uint64_t location, uint64_t *slot);

#endif
