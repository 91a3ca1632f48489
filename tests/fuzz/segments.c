/*
 * A byte of settings, then the records of a segment. A snapshot's index points at each of them, so
 * that workers read them, and the primary loads and sweeps them.
 */
#include "disk/disk_index.h"
#include "fuzz/pieces.h"
#include "fuzz/specimen.h"

#define SEGMENT_NUMBER 1

/* A record that cannot be decoded is indexed under this key. */
static struct bytes key_for(const struct piece *piece)
{
    return (struct bytes){&piece->type, 1};
}

static uint64_t hash_for(const struct piece *piece, uint64_t seed)
{
    const struct region region = {.seed = seed};
    struct coded coded;
    if (codec_decode(piece->body, &region, &coded))
        return coded.entry.name.hash;
    return name_of(&region, KIND_ENTRY, (struct bytes){0}, key_for(piece)).hash;
}

static void write_snapshot(uint64_t seed, uint64_t segment_size, struct bytes placed)
{
    int64_t now = clock_wall_ms();
    struct about about = {
        .is_final = true,
        .cache_ms = now,
        .wall_ms = now,
        .lineage = {seed, .last_version = (uint64_t)(now + 1) << VERSION_TIME_SHIFT},
    };
    struct watermark watermark = {0};
    struct segment segment = {SEGMENT_NUMBER, segment_size, .has_tags = true};
    struct buffer items = {0};
    require(item_append(&items, ITEM_SEGMENT, (struct bytes){&segment, sizeof segment}));
    require(item_append(&items, ITEM_PLACED, placed));

    struct buffer file = {0};
    file_begin(&file, SNAPSHOT_MAGIC, STAGE_ID, 0);
    file_add_block(&file, (struct piece){BLOCK_ABOUT, .body = {&about, sizeof about}});
    file_add_block(&file, (struct piece){BLOCK_WATERMARKS, .body = {&watermark, sizeof watermark}});
    file_add_block(&file, (struct piece){BLOCK_CHANGES, .body = buffer_bytes(&items)});
    file_add_block(&file, (struct piece){BLOCK_END});
    stage_write(SNAPSHOT_NAME, buffer_bytes(&file));
    stage_write_control(0, STAGE_ID);
    buffer_free(&file);
    buffer_free(&items);
}

void target_run(struct bytes input)
{
    unsigned settings = (unsigned)take_number(&input, 1) & ~(unsigned)SETTING_NO_DISK;
    uint64_t seed = specimen_get()->seed;
    struct buffer segment = {0};
    struct buffer index = {0};
    stage_reset();
    file_begin(&segment, SEGMENT_MAGIC, seed, SEGMENT_NUMBER);
    for (struct piece piece; piece_take(&input, &piece);) {
        struct placed placed = {hash_for(&piece, seed),
                                location_in_segment(SEGMENT_NUMBER, buffer_len(&segment),
                                                    SEGMENT_FRAME_HEADER + piece.body.len)};
        put_bytes(&index, (struct bytes){&placed, sizeof placed});
        file_add_frame(&segment, piece, seed, SEGMENT_NUMBER);
    }
    stage_write(segment_name(SEGMENT_NUMBER).text, buffer_bytes(&segment));
    write_snapshot(seed, buffer_len(&segment), buffer_bytes(&index));
    buffer_free(&segment);
    buffer_free(&index);
    stage_perform(settings);
}

/* ---- Seeds ---------------------------------------------------------------------------------- */

static void put_records(struct buffer *input, size_t most)
{
    struct bytes frames = buffer_bytes(&specimen_get()->segment);
    take_bytes(&frames, sizeof(struct preamble));
    for (size_t i = 0; i < most && frames.len > 0; i++) {
        struct bytes record = take_bytes(&frames, segment_frame_length(frames));
        take_bytes(&record, SEGMENT_FRAME_HEADER);
        piece_put(input, (struct piece){.body = record});
    }
}

void target_seed(void)
{
    struct buffer input = {0};
    put_number(&input, 0, 1);
    put_records(&input, SIZE_MAX);
    seed_add("whole", &input);

    put_number(&input, SETTING_FEW_ENTRIES, 1);
    piece_put(&input, (struct piece){.flags = PIECE_BARE, .body = bytes_of("noise")});
    put_records(&input, 2);
    seed_add("after-noise", &input);
}
