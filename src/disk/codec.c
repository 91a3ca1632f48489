#include "disk/codec.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/flat.h"
#include "store/limits.h"

#define WORTH_COMPRESSING 256
#define COMPRESSION_LEVEL 1
#define TYPE_SHIFT 2
#define MOST_RAW (2 * GIB)

enum element {
    AT_KIND, /* and the type, from TYPE_SHIFT up */
    AT_VERSION,
    AT_STORED, /* less the time in the version */
    AT_EXPIRES,
    AT_USER_FLAGS,
    AT_RAW_LEN,
    AT_NS,
    AT_KEY,
    AT_TAGS,
    AT_VALUE,
    ELEMENTS
};

#define RECORD_FIRST_BYTE (0x90 | ELEMENTS)

bool codec_encode(struct buffer *out, const struct coded *coded)
{
    const struct entry *entry = &coded->entry;
    const int64_t numbers[AT_NS] = {
        [AT_KIND] = (int64_t)entry->type << TYPE_SHIFT | entry->name.kind,
        [AT_VERSION] = (int64_t)entry->version,
        [AT_STORED] = entry->stored - (int64_t)(entry->version >> VERSION_TIME_SHIFT),
        [AT_EXPIRES] = entry->expires == LARDER_NEVER ? -1 : entry->expires,
        [AT_USER_FLAGS] = entry->user_flags,
        [AT_RAW_LEN] = (int64_t)coded->raw_len,
    };
    if (!buffer_reserve(out, (1 + ELEMENTS) * FLAT_ELEMENT_SIZE + entry->name.ns.len +
                                 entry->name.key.len + entry->tags.len + entry->value.len))
        return false;
    uint8_t *to = out->data + out->end;
    flat_pack_array(&to, ELEMENTS);
    for (size_t i = 0; i < AT_NS; i++)
        flat_pack_int64(&to, numbers[i]);
    flat_pack_bytes(&to, entry->name.ns);
    flat_pack_bytes(&to, entry->name.key);
    flat_pack_bytes(&to, entry->tags);
    flat_pack_bytes(&to, entry->value);
    out->end = (size_t)(to - out->data);
    return true;
}

static bool unpack_elements(struct bytes bytes, int64_t *numbers, struct entry *entry)
{
    struct flat flat;
    uint64_t elements = flat_open(&flat, bytes);
    for (size_t i = 0; i < AT_NS; i++)
        numbers[i] = flat_int(&flat);
    entry->name.ns = flat_bytes(&flat);
    entry->name.key = flat_bytes(&flat);
    entry->tags = flat_bytes(&flat);
    entry->value = flat_bytes(&flat);
    return flat_close(&flat) && elements == ELEMENTS;
}

bool codec_decode(struct bytes bytes, const struct region *region, struct coded *coded)
{
    struct entry *entry = &coded->entry;
    int64_t numbers[AT_NS];
    *coded = (struct coded){0};
    if (!unpack_elements(bytes, numbers, entry) ||
        (uint64_t)numbers[AT_KIND] >> TYPE_SHIFT > UINT8_MAX ||
        (uint64_t)numbers[AT_RAW_LEN] > MOST_RAW || (uint64_t)numbers[AT_USER_FLAGS] > UINT32_MAX ||
        __builtin_add_overflow(numbers[AT_STORED], numbers[AT_VERSION] >> VERSION_TIME_SHIFT,
                               &entry->stored))
        return false;

    enum record_kind kind = (enum record_kind)(numbers[AT_KIND] & RECORD_KIND_MASK);
    entry->name = name_of(region, kind, entry->name.ns, entry->name.key);
    entry->type = (larder_type)(numbers[AT_KIND] >> TYPE_SHIFT);
    entry->version = (uint64_t)numbers[AT_VERSION];
    entry->expires = numbers[AT_EXPIRES] == -1 ? LARDER_NEVER : numbers[AT_EXPIRES];
    entry->user_flags = (uint32_t)numbers[AT_USER_FLAGS];
    coded->raw_len = (uint64_t)numbers[AT_RAW_LEN];
    struct bytes tags = entry->tags;
    struct bytes tag;
    while (tags_next(&tags, &tag))
        entry->tag_count++;
    return limit_record(entry);
}

bool codec_deflate(ZSTD_CCtx **context, struct bytes raw, struct buffer *out)
{
    size_t most = raw.len - raw.len / 8;
    buffer_clear(out);
    if (raw.len < WORTH_COMPRESSING || !buffer_reserve(out, most) ||
        (*context == NULL && (*context = ZSTD_createCCtx()) == NULL))
        return false;
    size_t len = ZSTD_compressCCtx(*context, out->data, most, raw.data, raw.len, COMPRESSION_LEVEL);
    out->end = ZSTD_isError(len) ? 0 : len;
    return out->end > 0;
}

larder_status codec_inflate(ZSTD_DCtx **context, struct bytes packed, uint64_t raw_len,
                            struct buffer *out)
{
    buffer_clear(out);
    if (ZSTD_getFrameContentSize(packed.data, packed.len) != raw_len)
        return LARDER_CORRUPT;
    if (!buffer_reserve(out, raw_len) ||
        (*context == NULL && (*context = ZSTD_createDCtx()) == NULL))
        return LARDER_NO_MEMORY;
    if (ZSTD_decompressDCtx(*context, out->data, raw_len, packed.data, packed.len) != raw_len)
        return LARDER_CORRUPT;
    out->end = raw_len;
    return LARDER_OK;
}

uint64_t segment_frame_seed(uint64_t cache_seed, uint64_t number, uint64_t offset)
{
    const uint64_t place[] = {number, offset};
    return hash_bytes((struct bytes){place, sizeof place}, cache_seed);
}

void segment_frame_seal(uint8_t *frame, size_t record_len, uint64_t seed)
{
    uint32_t len = (uint32_t)record_len;
    uint64_t checksum = hash_bytes((struct bytes){frame + SEGMENT_FRAME_HEADER, len}, seed);
    memcpy(mempcpy(frame, &len, sizeof len), &checksum, sizeof checksum);
}

uint64_t segment_frame_length(struct bytes bytes)
{
    uint32_t len;
    const uint8_t *frame = bytes.data;
    if (bytes.len <= SEGMENT_FRAME_HEADER || frame[SEGMENT_FRAME_HEADER] != RECORD_FIRST_BYTE)
        return 0;
    memcpy(&len, frame, sizeof len);
    return (uint64_t)len + SEGMENT_FRAME_HEADER;
}

bool segment_frame_open(struct bytes bytes, uint64_t seed, struct bytes *record)
{
    uint64_t len = segment_frame_length(bytes);
    if (len == 0 || len > bytes.len)
        return false;
    uint64_t checksum;
    const uint8_t *frame = bytes.data;
    memcpy(&checksum, frame + sizeof(uint32_t), sizeof checksum);
    *record = (struct bytes){frame + SEGMENT_FRAME_HEADER, len - SEGMENT_FRAME_HEADER};
    return hash_bytes(*record, seed) == checksum;
}

struct segment_name segment_name(uint64_t number)
{
    struct segment_name name;
    snprintf(name.text, sizeof name.text, SEGMENT_PREFIX "%08" PRIu64, number);
    return name;
}

uint64_t segment_number_of(const char *name)
{
    if (!bytes_begin_with(bytes_of(name), bytes_of(SEGMENT_PREFIX)))
        return 0;
    uint64_t number = strtoull(name + strlen(SEGMENT_PREFIX), NULL, 10);
    return number < INT64_MAX / 2 && strcmp(segment_name(number).text, name) == 0 ? number : 0;
}
