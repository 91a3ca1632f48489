/*
 * An input that stands for a file is a run of pieces, with no checksums: the target adds those, so
 * that a mutation reaches the code behind them, and spoils them only where a piece asks for it.
 *
 *   +------+-------+---------------+------+
 *   | type | flags | 16-bit length | body |
 *   +------+-------+---------------+------+
 */
#ifndef FUZZ_PIECES_H
#define FUZZ_PIECES_H

#include "disk/blocks.h"
#include "fuzz/fuzz.h"

enum piece_flag {
    PIECE_SPOILED = 1, /* one bit is flipped after sealing; the type also says which */
    PIECE_CUT = 2,     /* its second half is left out */
    PIECE_BARE = 4,    /* its body goes into the file with no header */
    PIECE_PACKED = 8,  /* a block is compressed */
    PIECE_CLAIMS = 16, /* a block is said to be compressed, and left as it is */
    PIECE_JOURNAL = 32
};

struct piece {
    uint8_t type;
    uint8_t flags;
    struct bytes body;
};

/* False at the end of the input. */
bool piece_take(struct bytes *input, struct piece *piece);
void piece_put(struct buffer *input, struct piece piece);

/* Each appends to the contents of a file. Blocks are sealed for the id STAGE_ID. */
void file_begin(struct buffer *file, const char *magic, uint64_t id, uint64_t extra);
void file_add_block(struct buffer *file, struct piece piece);
void file_add_frame(struct buffer *file, struct piece piece, uint64_t seed, uint64_t number);

#endif
