/*
 * What each change to one key of a dict means: as effect.h, by the rules of nginx's shared dict.
 * The key's state is its entry whether or not that has expired, and the caller says what time it
 * is.
 */
#ifndef STORE_DICT_EFFECT_H
#define STORE_DICT_EFFECT_H

#include <larder/dict.h>

#include "store/effect.h"

struct dict_change {
    larder_dict_op op;
    uint32_t flags; /* LARDER_DICT_SAFE, LARDER_DICT_CREATE */
    int64_t now;
    struct entry entry; /* its version is the one expected, and its stored time is ignored */
    double step;
    double initial;
};

/* As a status, between the primary and the library: LARDER_OK, and a live entry had to go. */
#define STATUS_DISPLACED ((larder_status)100)

static inline bool dict_op_stores(larder_dict_op op)
{
    return op <= LARDER_DICT_CAS;
}

/* For a store, an expiry or an increment, whose outcome's value is the bits of the sum. */
void effect_of_dict(const struct key_state *state, const struct dict_change *change,
                    struct effect *effect);

/* Gives the entry that value, as an integer if it is whole. It borrows `digits`. */
void dict_number_encode(double number, struct entry *entry, char digits[DECIMAL_SIZE]);

/* False unless it is an integer, a float, or a counter with no type. */
bool dict_number_decode(larder_type type, struct bytes value, double *number);

static inline int64_t bits_of_double(double number)
{
    int64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return bits;
}

static inline double double_of_bits(int64_t bits)
{
    double number;
    memcpy(&number, &bits, sizeof number);
    return number;
}

#endif
