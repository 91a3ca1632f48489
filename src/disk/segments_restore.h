/*
 * Rebuilding the segment table and the index from what an earlier primary left. The steps come in
 * this order. The old index is gone through twice: to count its entries, and then to take them in.
 */
#ifndef DISK_SEGMENTS_RESTORE_H
#define DISK_SEGMENTS_RESTORE_H

#include "disk/disk_index_write.h"
#include "disk/segments.h"

/* Takes in every segment file of this cache as if empty, and removes any other. */
larder_status segments_adopt(struct segments *segments, struct error *error);

/* Learns a segment's size and state. */
void segments_learn(struct segments *segments, const struct segment *known, bool must_exist);

/* False if the entry's segment is gone or does not reach so far. */
bool segments_count_entry(struct segments *segments, uint64_t hash, uint64_t location);

/* Gives up the oldest segments until what was counted in the rest fits the disk and the index. */
void segments_choose(struct segments *segments);

/* Puts the entry in the index, or counts it as evicted. False as for segments_count_entry(). */
bool segments_restore_entry(struct slots *slots, uint64_t hash, uint64_t location);

/* Cuts off what a crash left beyond each segment's known size. */
void segments_trim(struct segments *segments);

/* Goes on appending to the newest segment, if that is sound and has room. */
void segments_reopen_newest(struct segments *segments);

#endif
