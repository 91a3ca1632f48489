/*
 * What each change to one key means, worked out from the key's state alone. The primary applies an
 * effect to the store, and a worker that buffers appends it to its ring, so the two cannot differ.
 */
#ifndef STORE_EFFECT_H
#define STORE_EFFECT_H

#include "store/entry.h"
#include "store/ledger.h"

#define DECIMAL_SIZE 20 /* "-9223372036854775808" */

struct key_state {
    const struct shape *shape;
    const struct entry *current; /* the key's live entry, or NULL */
    int64_t now;
    uint64_t version; /* for a new value */
};

struct effect {
    struct outcome outcome;
    bool stores;
    struct entry entry; /* to be stored; it may borrow from below, or from the current entry */
    union {
        char digits[DECIMAL_SIZE];
        struct ledger_decision decision;
    };
};

struct assignment {
    struct entry entry; /* its version is the one expected, and its times are ignored */
    int64_t ttl_ms;
    enum condition condition;
    bool keeps_expiry;
};

struct increment {
    struct name name;
    int64_t delta;
    int64_t ttl_if_new_ms;
    struct bytes idempotency_key; /* empty for none */
    bool if_present;
};

struct admission {
    struct name name;
    struct rule rule;
    uint64_t cost;
    struct bytes idempotency_key; /* empty for none */
    uint64_t batch; /* more permits, if the ledger can spare them and has this epoch */
    uint64_t epoch;
};

static inline int64_t expiry_after(int64_t start, int64_t ttl_ms, int64_t default_ms)
{
    if (ttl_ms == 0)
        ttl_ms = default_ms;
    return ttl_ms == LARDER_NEVER ? LARDER_NEVER : start + ttl_ms;
}

/* Accepts exactly what decimal_format() writes. A longer run of digits is an overflow. */
larder_status decimal_parse(struct bytes text, int64_t *value);
struct bytes decimal_format(int64_t value, char text[DECIMAL_SIZE]);

void effect_of_set(const struct key_state *state, const struct assignment *set,
                   struct effect *effect);
void effect_of_touch(const struct key_state *state, int64_t ttl_ms, struct effect *effect);

/* With LARDER_TOO_LARGE, the outcome's value is the length that was too great. */
void effect_of_incr(const struct key_state *state, const struct increment *increment,
                    struct effect *effect);

/* The outcome's value is what remains, times two, plus one if the batch was given. */
void effect_of_limit(const struct key_state *state, const struct admission *admission,
                     struct effect *effect);

#endif
