#include "harness/workload.h"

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
    for (size_t i = 0; i < count; i++) {
        /* Knuth's 64-bit linear congruential generator, of which only the high half is good. */
        state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
        key_fill(&keys[i], (uint32_t)((state >> 32) * range >> 32));
    }
    *seed = state;
}
