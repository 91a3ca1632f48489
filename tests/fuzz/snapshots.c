/* A byte of settings, then the blocks of a snapshot and its journal, which a primary starts from.
 */
#include "fuzz/pieces.h"
#include "fuzz/specimen.h"

#define JOURNAL_SIZE (16 * KIB)

/* No input could guess the boot's id, so an odd one stands for this boot's. */
static void add_about(struct buffer *snapshot, struct piece piece)
{
    struct about about;
    bytes_copy(&about, piece.body);
    if (about.boot_id % 2 == 1)
        about.boot_id = clock_boot_id();
    piece.body.data = &about;
    file_add_block(snapshot, piece);
}

void target_run(struct bytes input)
{
    unsigned settings = (unsigned)take_number(&input, 1);
    struct buffer snapshot = {0};
    struct buffer journal = {0};
    const struct specimen *specimen = specimen_get();
    stage_reset();
    file_begin(&snapshot, SNAPSHOT_MAGIC, STAGE_ID, 0);
    file_begin(&journal, JOURNAL_MAGIC, STAGE_ID, JOURNAL_SIZE);
    for (struct piece piece; piece_take(&input, &piece);) {
        if (piece.type == BLOCK_ABOUT && piece.body.len == sizeof(struct about))
            add_about(&snapshot, piece);
        else
            file_add_block(piece.flags & PIECE_JOURNAL ? &journal : &snapshot, piece);
    }
    static const uint8_t zeros[JOURNAL_SIZE];
    put_bytes(&journal, (struct bytes){zeros, JOURNAL_SIZE - min_u64(journal.end, JOURNAL_SIZE)});

    stage_write(SNAPSHOT_NAME, buffer_bytes(&snapshot));
    stage_write(JOURNAL_NAME, buffer_bytes(&journal));
    stage_write(segment_name(1).text, buffer_bytes(&specimen->segment));
    stage_write_control(0, STAGE_ID);
    buffer_free(&snapshot);
    buffer_free(&journal);
    stage_perform(settings);
}

/* ---- Seeds ---------------------------------------------------------------------------------- */

static void put_blocks(struct buffer *input, const struct buffer *contents, uint8_t flags)
{
    const char *name = flags & PIECE_JOURNAL ? JOURNAL_NAME : SNAPSHOT_NAME;
    struct block_reader reader;
    struct preamble preamble;
    struct error error;
    struct block block;
    stage_write(name, buffer_bytes(contents));
    require(block_reader_open(&reader, &stage_folder, name, magic_of_file(name), &preamble,
                              &error) == LARDER_OK);
    for (uint64_t at = sizeof preamble; block_peek(&reader, at, &block);
         at = block_end(at, &block)) {
        struct bytes body;
        require(block_read(&reader, at, &block, &body) == LARDER_OK);
        /* Or most mutations would land among thousands of zeros. */
        if (block.type == BLOCK_WATERMARKS)
            body.len = 2 * sizeof(struct watermark);
        piece_put(input, (struct piece){(uint8_t)block.type, flags, body});
    }
    block_reader_close(&reader);
}

void target_seed(void)
{
    const struct specimen *specimen = specimen_get();
    struct buffer input = {0};
    put_number(&input, 0, 1);
    put_blocks(&input, &specimen->final_snapshot, PIECE_PACKED);
    seed_add("final", &input);

    put_number(&input, SETTING_FEW_ENTRIES, 1);
    put_blocks(&input, &specimen->live_snapshot, 0);
    put_blocks(&input, &specimen->journal, PIECE_JOURNAL);
    seed_add("live", &input);
}
