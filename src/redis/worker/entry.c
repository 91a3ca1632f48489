#include "redis/worker/entry.h"

#include <endian.h>
#include <pthread.h>
#include <stdlib.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "base/checks.h"

#define FACTS_VERSION 1

/* Little-endian words. */
enum fact {
    FACT_VERSION,
    FACT_STORED,
    FACT_EXPIRES,
    FACT_TRAITS, /* and the type in its upper half, which release 1.0 leaves zero and ignores */
    FACT_VALUE_LEN,
    FACT_VALUE_HASH,
    FACT_CHECKSUM /* of the facts before it, the tags and the key */
};

static uint64_t checksum_of(const uint64_t *facts, const larder_place *place, const char *tags,
                            size_t tags_len)
{
    uint64_t sum = XXH3_64bits(facts, FACT_CHECKSUM * sizeof *facts);
    return XXH3_64bits_withSeed(tags, tags_len,
                                XXH3_64bits_withSeed(place->key, place->key_len, sum));
}

void entry_encode(struct command *command, const larder_place *place,
                  const larder_metadata *metadata, const void *value, uint64_t facts[FACT_COUNT])
{
    command_add_tags(command, metadata->tags, metadata->tag_count);
    if (command->is_spoilt)
        return;
    facts[FACT_VERSION] = htole64(FACTS_VERSION);
    facts[FACT_STORED] = htole64((uint64_t)metadata->stored_at_ms);
    facts[FACT_EXPIRES] = htole64((uint64_t)metadata->expires_at_ms);
    facts[FACT_TRAITS] = htole64((uint64_t)metadata->type << 32 | metadata->traits);
    facts[FACT_VALUE_LEN] = htole64(metadata->value_len);
    facts[FACT_VALUE_HASH] = htole64(XXH3_64bits(value, metadata->value_len));
    facts[FACT_CHECKSUM] = htole64(checksum_of(facts, place, command->words[command->count - 1],
                                               command->lens[command->count - 1]));
    command_add(command, facts, FACT_COUNT * sizeof *facts);
    command_add(command, value, metadata->value_len);
}

struct kept_tags {
    const char *items[LARDER_MAX_TAGS];
    char bytes[];
};

static pthread_key_t kept_key;
static bool has_kept_key;

static void make_kept_key(void)
{
    has_kept_key = pthread_key_create(&kept_key, free) == 0;
}

/* They last until this thread's next read. */
static larder_status keep_tags(const redisReply *joined, larder_metadata *metadata)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_kept_key);
    if (joined->len == 0)
        return LARDER_OK;
    void *old = has_kept_key ? pthread_getspecific(kept_key) : NULL;
    struct kept_tags *kept = has_kept_key ? malloc(sizeof *kept + joined->len + 1) : NULL;
    if (kept == NULL || pthread_setspecific(kept_key, kept) != 0) {
        free(kept);
        return LARDER_NO_MEMORY;
    }
    free(old);
    memcpy(kept->bytes, joined->str, joined->len + 1);
    metadata->tags = kept->items;
    for (size_t at = 0; at < joined->len; at += strlen(kept->bytes + at) + 1) {
        if (metadata->tag_count == LARDER_MAX_TAGS ||
            strlen(kept->bytes + at) - 1 >= LARDER_MAX_TAG_LEN)
            return LARDER_CORRUPT;
        kept->items[metadata->tag_count++] = kept->bytes + at;
    }
    return LARDER_OK;
}

larder_status entry_decode(const larder_place *place, const redisReply *reply,
                           larder_metadata *metadata, void **value)
{
    const redisReply *tags = element_of(reply, 0, REDIS_REPLY_STRING);
    const redisReply *packed = element_of(reply, 1, REDIS_REPLY_STRING);
    const redisReply *bytes = element_of(reply, 2, REDIS_REPLY_STRING);
    uint64_t facts[FACT_COUNT];
    if (tags == NULL || packed == NULL || packed->len != sizeof facts)
        return LARDER_CORRUPT;
    memcpy(facts, packed->str, sizeof facts);
    if (le64toh(facts[FACT_VERSION]) != FACTS_VERSION ||
        le64toh(facts[FACT_CHECKSUM]) != checksum_of(facts, place, tags->str, tags->len))
        return LARDER_CORRUPT;

    *metadata = (larder_metadata){
        .value_len = le64toh(facts[FACT_VALUE_LEN]),
        .stored_at_ms = (int64_t)le64toh(facts[FACT_STORED]),
        .expires_at_ms = (int64_t)le64toh(facts[FACT_EXPIRES]),
        .traits = (uint32_t)le64toh(facts[FACT_TRAITS]),
        .type = (larder_type)(le64toh(facts[FACT_TRAITS]) >> 32),
    };
    PASS(keep_tags(tags, metadata));
    if (value == NULL)
        return LARDER_OK;
    if (bytes == NULL || bytes->len != metadata->value_len ||
        XXH3_64bits(bytes->str, bytes->len) != le64toh(facts[FACT_VALUE_HASH]))
        return LARDER_CORRUPT;
    if ((*value = malloc(bytes->len + 1)) == NULL)
        return LARDER_NO_MEMORY;
    memcpy(*value, bytes->str, bytes->len);
    return LARDER_OK;
}
