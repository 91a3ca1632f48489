/* The keys and values that every system is given. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define KEY_SIZE 20
#define KEY_DIGITS 8
#define VALUE_SIZE 100
#define BATCH 64
#define TTL_MS 3600000

/* Its number in hexadecimal, then a fixed tail, so keys sort as their numbers do. */
struct key {
    char bytes[KEY_SIZE];
};

/* Begins with the digits of its key. */
struct value {
    char bytes[VALUE_SIZE];
};

struct key key_of(uint32_t number);

/* Uniformly from the first `range` keys. Any *seed will do. */
void keys_draw(struct key *keys, size_t count, uint32_t range, uint64_t *seed);

/* From 0 up to 1. */
double random_share(uint64_t *seed);

/* What follows the digits. */
enum values {
    VALUES_PLAIN, /* one letter over and over, which costs next to nothing to make */
    VALUES_RANDOM /* for whatever reaches a file, where compression would do away with the work */
};

void values_choose(enum values kind);
void value_fill(struct value *value, const struct key *key);

/* Compares every byte, for where the time that takes is not measured. */
bool value_is_exact(const struct value *value, size_t len, const struct key *key);

static inline bool value_matches(const struct value *value, size_t len, const struct key *key)
{
    /* Without this the compiler may drop the part of an inlined copy that nobody looks at. */
    __asm__ volatile("" : : "r"(value) : "memory");
    return len == VALUE_SIZE && memcmp(value->bytes, key->bytes, KEY_DIGITS) == 0;
}

#endif
