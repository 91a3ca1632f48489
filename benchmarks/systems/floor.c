#include "systems/floor.h"

#include <err.h>
#include <time.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "harness/process.h"

#define OFFSET_BITS 48
#define OFFSET_MASK ((UINT64_C(1) << OFFSET_BITS) - 1)

struct record {
    uint32_t key_len;
    uint32_t value_len;
    char bytes[];
};

/* Linear probing, at most half full. A slot is a fingerprint and a record's offset in the table. */
struct table {
    size_t size;
    uint64_t mask;
    uint64_t slots[];
};

static void *floor_connect(const struct server *server)
{
    return server->state;
}

static void floor_disconnect(void *client)
{
    (void)client;
}

struct server floor_create(uint32_t keys)
{
    const size_t record_size = sizeof(struct record) + KEY_SIZE + VALUE_SIZE;
    uint64_t slot_count = 2;
    while (slot_count < 2 * (uint64_t)keys)
        slot_count *= 2;
    size_t offset = sizeof(struct table) + slot_count * sizeof(uint64_t);
    struct table *table = shared_alloc(offset + keys * record_size);
    table->size = offset + keys * record_size;
    table->mask = slot_count - 1;

    for (uint32_t i = 0; i < keys; i++, offset += record_size) {
        struct key key = key_of(i);
        struct value value;
        struct record *record = (void *)((char *)table + offset);
        value_fill(&value, &key);
        *record = (struct record){KEY_SIZE, VALUE_SIZE};
        memcpy(mempcpy(record->bytes, &key, KEY_SIZE), &value, VALUE_SIZE);

        uint64_t hash = XXH3_64bits(&key, KEY_SIZE);
        uint64_t slot = hash & table->mask;
        while (table->slots[slot] != 0)
            slot = (slot + 1) & table->mask;
        table->slots[slot] = (hash & ~OFFSET_MASK) | offset;
    }
    return (struct server){
        .connect = floor_connect, .disconnect = floor_disconnect, .state = table};
}

void floor_remove(const struct server *server)
{
    shared_free(server->state, ((struct table *)server->state)->size);
}

/* A call, with lengths that the compiler does not know, as a library's would be. */
__attribute__((noinline)) static size_t look_up(const struct table *table, const void *key,
                                                size_t key_len, void *buf, size_t buf_size)
{
    uint64_t hash = XXH3_64bits(key, key_len);
    for (uint64_t slot = hash & table->mask; table->slots[slot] != 0;
         slot = (slot + 1) & table->mask) {
        if ((table->slots[slot] ^ hash) >> OFFSET_BITS != 0)
            continue;
        const struct record *record =
            (const void *)((const char *)table + (table->slots[slot] & OFFSET_MASK));
        if (record->key_len == key_len && record->value_len <= buf_size &&
            memcmp(record->bytes, key, key_len) == 0) {
            memcpy(buf, record->bytes + key_len, record->value_len);
            return record->value_len;
        }
    }
    return 0;
}

__attribute__((always_inline)) static inline void get_each(void *client, const struct key *keys,
                                                           size_t count, bool reads_clock)
{
    size_t key_len = KEY_SIZE;
    size_t buf_size = VALUE_SIZE;
    __asm__("" : "+r"(key_len), "+r"(buf_size));
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        struct timespec now;
        if (reads_clock)
            clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
        if (!value_matches(&value, look_up(client, key, key_len, &value, buf_size), key))
            errx(1, "the floor: get %.*s: wrong value", KEY_SIZE, key->bytes);
    }
}

void floor_get(void *client, const struct key *keys, size_t count)
{
    get_each(client, keys, count, false);
}

void floor_get_with_clock(void *client, const struct key *keys, size_t count)
{
    get_each(client, keys, count, true);
}
