#include "store/dict_effect.h"

#include <endian.h>
#include <math.h>
#include <stdlib.h>

/* An integer with more digits is infinite as a double, and so are its first so many. */
#define MOST_DIGITS 320

void dict_number_encode(double number, struct entry *entry, char digits[DECIMAL_SIZE])
{
    if (number > -0x1p63 && number < 0x1p63 &&
        bits_of_double((double)(int64_t)number) == bits_of_double(number)) {
        entry->type = LARDER_TYPE_INTEGER;
        entry->value = decimal_format((int64_t)number, digits);
        return;
    }
    uint64_t bits = htole64((uint64_t)bits_of_double(number));
    entry->type = LARDER_TYPE_FLOAT;
    entry->value = (struct bytes){memcpy(digits, &bits, sizeof bits), sizeof bits};
}

bool dict_number_decode(larder_type type, struct bytes value, double *number)
{
    if (type == LARDER_TYPE_FLOAT && value.len == sizeof *number) {
        uint64_t bits;
        memcpy(&bits, value.data, sizeof bits);
        *number = double_of_bits((int64_t)le64toh(bits));
        /* LuaJIT keeps pointers in the other NaNs. */
        if (isnan(*number))
            *number = NAN;
        return true;
    }
    if (type != LARDER_TYPE_INTEGER && type != LARDER_TYPE_NONE)
        return false;
    int64_t whole = 0;
    larder_status status = decimal_parse(value, &whole);
    *number = (double)whole;
    if (status != LARDER_OVERFLOW || type == LARDER_TYPE_NONE)
        return status == LARDER_OK;
    char text[MOST_DIGITS + 1] = "";
    *number = strtod(memcpy(text, value.data, min_u64(value.len, MOST_DIGITS)), NULL);
    return true;
}

static larder_status work_out_store(const struct entry *live, const struct dict_change *change,
                                    struct effect *effect)
{
    effect->entry = change->entry;
    if (live == NULL)
        return change->op == LARDER_DICT_SET || change->op == LARDER_DICT_ADD ? LARDER_OK
                                                                              : LARDER_MISS;
    if (change->op == LARDER_DICT_CAS && live->version != change->entry.version)
        return LARDER_CHANGED;
    return change->op == LARDER_DICT_ADD ? LARDER_EXISTS : LARDER_OK;
}

static larder_status work_out_incr(const struct entry *live, const struct dict_change *change,
                                   struct effect *effect)
{
    double number = change->initial;
    if (live == NULL && !(change->flags & LARDER_DICT_CREATE))
        return LARDER_MISS;
    if (live != NULL && !dict_number_decode(live->type, live->value, &number))
        return LARDER_WRONG_TYPE;
    effect->entry =
        live != NULL ? *live
                     : (struct entry){.name = change->entry.name, .expires = change->entry.expires};
    number += change->step;
    dict_number_encode(number, &effect->entry, effect->digits);
    effect->outcome.value = bits_of_double(number);
    return LARDER_OK;
}

void effect_of_dict(const struct key_state *state, const struct dict_change *change,
                    struct effect *effect)
{
    const struct entry *current = state->current;
    const struct entry *live = current != NULL && change->now < current->expires ? current : NULL;
    larder_status status = LARDER_MISS;
    effect->outcome.value = 0;
    if (dict_op_stores(change->op)) {
        status = work_out_store(live, change, effect);
    } else if (change->op == LARDER_DICT_INCR) {
        status = work_out_incr(live, change, effect);
    } else if (current != NULL) {
        status = LARDER_OK;
        effect->entry = *current;
        effect->entry.expires = change->entry.expires;
    }
    /* An entry that is revived needs a new version too, to stand above the flush that ended it. */
    if (status == LARDER_OK && (change->op != LARDER_DICT_EXPIRE || live == NULL)) {
        effect->entry.version = state->version;
        effect->entry.stored = (int64_t)(state->version >> VERSION_TIME_SHIFT);
    }
    effect->outcome.status = status;
    effect->stores = status == LARDER_OK;
}
