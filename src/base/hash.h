/* XXH3, compiled inline. */
#ifndef BASE_HASH_H
#define BASE_HASH_H

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "base/util.h"

ALWAYS_INLINE uint64_t hash_bytes(struct bytes bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes.len > 0 ? bytes.data : "", bytes.len, seed);
}

/* A seed, mixed beforehand into the constants that XXH3 would mix it into at every call. */
struct hash_secret {
    uint8_t bytes[XXH3_SECRET_DEFAULT_SIZE];
};

static inline void hash_secret_init(struct hash_secret *secret, uint64_t seed)
{
    XXH3_generateSecret_fromSeed(secret->bytes, seed);
}

/* hash_bytes(), given the secret of that seed. Only for these lengths do the two agree. */
ALWAYS_INLINE uint64_t hash_with_secret(struct bytes bytes, uint64_t seed,
                                        const struct hash_secret *secret)
{
    if (bytes.len > 16 && bytes.len <= 128)
        return XXH3_64bits_withSecret(bytes.data, bytes.len, secret->bytes, sizeof secret->bytes);
    return hash_bytes(bytes, seed);
}

#endif
