/* A record as it is in every file, and a segment's frame around it. See docs/formats.md. */
#ifndef DISK_CODEC_H
#define DISK_CODEC_H

#include <zstd.h>

#include "base/buffer.h"
#include "store/entry.h"

struct coded {
    struct entry entry;
    uint64_t raw_len; /* of the value, if entry.value is its zstd frame; else 0 */
};

/* Appends the record. False without memory. */
bool codec_encode(struct buffer *out, const struct coded *coded);

/* Borrows from `bytes`, and works out the hash. False if it is not a sound record. */
bool codec_decode(struct bytes bytes, const struct region *region, struct coded *coded);

/* Compresses into `out` if that saves an eighth. *context is made on first use. */
bool codec_deflate(ZSTD_CCtx **context, struct bytes raw, struct buffer *out);

/* Fills `out` with exactly raw_len bytes. LARDER_CORRUPT or LARDER_NO_MEMORY on failure. */
larder_status codec_inflate(ZSTD_DCtx **context, struct bytes packed, uint64_t raw_len,
                            struct buffer *out);

/* ---- Segment frames: a 32-bit length, a 64-bit checksum, a record --------------------------- */

#define SEGMENT_FRAME_HEADER 12

/* Binds a frame to its cache, its segment and its offset, so it cannot pass for any other. */
uint64_t segment_frame_seed(uint64_t cache_seed, uint64_t number, uint64_t offset);

/* Fills in the header of a frame whose record is in place. */
void segment_frame_seal(uint8_t *frame, size_t record_len, uint64_t seed);

/* The length that the first frame in `bytes` claims, header included; 0 if it is no frame. */
uint64_t segment_frame_length(struct bytes bytes);

/* False unless `bytes` begins with a whole frame that has its checksum. */
bool segment_frame_open(struct bytes bytes, uint64_t seed, struct bytes *record);

#define SEGMENT_PREFIX "segment-"

struct segment_name {
    char text[sizeof SEGMENT_PREFIX + 20];
};

struct segment_name segment_name(uint64_t number);

/* The number in a segment's file name, or 0 for any other name. */
uint64_t segment_number_of(const char *name);

#endif
