#include "harness/workload.h"

static enum values values;

/* Knuth's 64-bit linear congruential generator, of which only the high half is good. */
static uint32_t next_random(uint64_t *state)
{
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)(*state >> 32);
}

double random_share(uint64_t *seed)
{
    return next_random(seed) / (UINT32_MAX + 1.0);
}

static void key_fill(struct key *key, uint32_t number)
{
    memcpy(key->bytes + KEY_DIGITS, ":bench:entry", KEY_SIZE - KEY_DIGITS);
    for (int i = KEY_DIGITS - 1; i >= 0; i--, number >>= 4)
        key->bytes[i] = "0123456789abcdef"[number & 15];
}

struct key key_of(uint32_t number)
{
    struct key key;
    key_fill(&key, number);
    return key;
}

void keys_draw(struct key *keys, size_t count, uint32_t range, uint64_t *seed)
{
    uint64_t state = *seed;
    for (size_t i = 0; i < count; i++)
        key_fill(&keys[i], (uint32_t)((uint64_t)next_random(&state) * range >> 32));
    *seed = state;
}

void values_choose(enum values kind)
{
    values = kind;
}

void value_fill(struct value *value, const struct key *key)
{
    memset(value->bytes, 'v', VALUE_SIZE);
    memcpy(value->bytes, key->bytes, KEY_DIGITS);
    if (values == VALUES_PLAIN)
        return;

    uint64_t state;
    _Static_assert(KEY_DIGITS == sizeof state && VALUE_SIZE % sizeof(uint32_t) == 0, "whole words");
    memcpy(&state, key->bytes, sizeof state);
    state ^= state >> 32; /* the digits that vary most come last */
    for (size_t at = KEY_DIGITS; at < VALUE_SIZE; at += sizeof(uint32_t)) {
        uint32_t word = next_random(&state);
        memcpy(value->bytes + at, &word, sizeof word);
    }
}

bool value_is_exact(const struct value *value, size_t len, const struct key *key)
{
    struct value expected;
    value_fill(&expected, key);
    return len == VALUE_SIZE && memcmp(value, &expected, VALUE_SIZE) == 0;
}
