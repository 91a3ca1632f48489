#include "fuzz/pieces.h"

#include "fuzz/stage.h"

#define BLOCK_TYPE_MASK 7

bool piece_take(struct bytes *input, struct piece *piece)
{
    if (input->len == 0)
        return false;
    piece->type = (uint8_t)take_number(input, 1);
    piece->flags = (uint8_t)take_number(input, 1);
    piece->body = take_bytes(input, take_number(input, 2));
    return true;
}

void piece_put(struct buffer *input, struct piece piece)
{
    require(piece.body.len <= UINT16_MAX);
    put_number(input, piece.type, 1);
    put_number(input, piece.flags, 1);
    put_number(input, piece.body.len, 2);
    put_bytes(input, piece.body);
}

void file_begin(struct buffer *file, const char *magic, uint64_t id, uint64_t extra)
{
    struct preamble preamble = preamble_make(magic, id, extra);
    put_bytes(file, (struct bytes){&preamble, sizeof preamble});
}

static void damage(struct buffer *file, size_t start, struct piece piece)
{
    size_t len = buffer_len(file) - start;
    if ((piece.flags & PIECE_SPOILED) && len > 0)
        file->data[start + piece.type % len] ^= 1;
    if (piece.flags & PIECE_CUT)
        buffer_truncate(file, start + len / 2);
}

void file_add_block(struct buffer *file, struct piece piece)
{
    static ZSTD_CCtx *deflater;
    struct buffer packed = {0};
    struct bytes body = piece.body;
    uint64_t raw_len = 0;
    if ((piece.flags & PIECE_PACKED) && codec_deflate(&deflater, body, &packed)) {
        raw_len = body.len;
        body = buffer_bytes(&packed);
    } else if (piece.flags & PIECE_CLAIMS) {
        raw_len = ZSTD_getFrameContentSize(body.data, body.len);
    }

    size_t start = buffer_len(file);
    struct block block = block_make(piece.type & BLOCK_TYPE_MASK, body, raw_len, STAGE_ID, start);
    if (!(piece.flags & PIECE_BARE))
        put_bytes(file, (struct bytes){&block, sizeof block});
    put_bytes(file, body);
    buffer_free(&packed);
    damage(file, start, piece);
}

void file_add_frame(struct buffer *file, struct piece piece, uint64_t seed, uint64_t number)
{
    static const uint8_t header[SEGMENT_FRAME_HEADER];
    size_t start = buffer_len(file);
    if (!(piece.flags & PIECE_BARE))
        put_bytes(file, (struct bytes){header, sizeof header});
    put_bytes(file, piece.body);
    if (!(piece.flags & PIECE_BARE))
        segment_frame_seal(file->data + start, piece.body.len,
                           segment_frame_seed(seed, number, start));
    damage(file, start, piece);
}
