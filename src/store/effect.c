#include "store/effect.h"

static void end(struct effect *effect, larder_status status, int64_t value)
{
    effect->outcome = (struct outcome){value, status};
    effect->stores = status == LARDER_OK;
}

static larder_status test_condition(enum condition condition, uint64_t version,
                                    const struct entry *current)
{
    if (current == NULL)
        return condition == IF_PRESENT || condition == IF_VERSION ? LARDER_MISS : LARDER_OK;
    if (condition == IF_VERSION && current->version != version)
        return LARDER_CHANGED;
    return condition == IF_ABSENT ? LARDER_EXISTS : LARDER_OK;
}

void effect_of_set(const struct key_state *state, const struct assignment *set,
                   struct effect *effect)
{
    effect->entry = set->entry;
    effect->entry.version = state->version;
    effect->entry.stored = state->now;
    effect->entry.expires =
        set->keeps_expiry && state->current != NULL
            ? state->current->expires
            : expiry_after(state->now, set->ttl_ms, state->shape->default_ttl_ms);
    end(effect, test_condition(set->condition, set->entry.version, state->current), 0);
}

void effect_of_touch(const struct key_state *state, int64_t ttl_ms, struct effect *effect)
{
    if (state->current == NULL) {
        end(effect, LARDER_MISS, 0);
        return;
    }
    effect->entry = *state->current;
    effect->entry.expires = expiry_after(state->now, ttl_ms, state->shape->default_ttl_ms);
    /* An entry on disk may be from a primary with a higher limit. */
    end(effect,
        entry_size(&effect->entry) > state->shape->record_limit ? LARDER_TOO_LARGE : LARDER_OK, 0);
}

/* ---- Counters ------------------------------------------------------------------------------- */

larder_status decimal_parse(struct bytes text, int64_t *value)
{
    const char *digits = text.data;
    size_t i = text.len > 0 && digits[0] == '-';
    int sign = i == 0 ? 1 : -1;
    if (i == text.len || (digits[i] == '0' && text.len > 1))
        return LARDER_WRONG_TYPE;

    bool overflow = false;
    for (*value = 0; i < text.len; i++) {
        if (digits[i] < '0' || digits[i] > '9')
            return LARDER_WRONG_TYPE;
        overflow |= __builtin_mul_overflow(*value, 10, value);
        overflow |= __builtin_add_overflow(*value, sign * (digits[i] - '0'), value);
    }
    return overflow ? LARDER_OVERFLOW : LARDER_OK;
}

struct bytes decimal_format(int64_t value, char text[DECIMAL_SIZE])
{
    char *start = text + DECIMAL_SIZE;
    uint64_t magnitude = value < 0 ? 0 - (uint64_t)value : (uint64_t)value;
    do {
        *--start = (char)('0' + magnitude % 10);
        magnitude /= 10;
    } while (magnitude != 0);
    if (value < 0)
        *--start = '-';
    return (struct bytes){start, (size_t)(text + DECIMAL_SIZE - start)};
}

void effect_of_incr(const struct key_state *state, const struct increment *increment,
                    struct effect *effect)
{
    int64_t value = 0;
    larder_status status = increment->if_present ? LARDER_MISS : LARDER_OK;
    if (state->current != NULL) {
        larder_type type = state->current->type;
        status = type == LARDER_TYPE_NONE || type == LARDER_TYPE_INTEGER
                     ? decimal_parse(state->current->value, &value)
                     : LARDER_WRONG_TYPE;
    }
    if (status == LARDER_OK && __builtin_add_overflow(value, increment->delta, &value))
        status = LARDER_OVERFLOW;
    if (status != LARDER_OK) {
        end(effect, status, 0);
        return;
    }

    struct entry *fresh = &effect->entry;
    if (state->current != NULL)
        *fresh = *state->current;
    else
        *fresh = (struct entry){
            .name = increment->name,
            .expires = expiry_after(state->now, increment->ttl_if_new_ms, LARDER_NEVER)};
    fresh->value = decimal_format(value, effect->digits);
    fresh->type = LARDER_TYPE_INTEGER;
    fresh->version = state->version;
    fresh->stored = state->now;
    if (fresh->value.len > state->shape->value_limit ||
        entry_size_at_most(fresh) > state->shape->record_limit)
        end(effect, LARDER_TOO_LARGE, (int64_t)fresh->value.len);
    else
        end(effect, LARDER_OK, value);
}

/* ---- Limiters ------------------------------------------------------------------------------- */

void effect_of_limit(const struct key_state *state, const struct admission *admission,
                     struct effect *effect)
{
    const struct entry *current = state->current;
    struct ledger_decision *decision = &effect->decision;
    struct claim claim = {admission->cost,
                          admission->idempotency_key.len > 0 ? 0 : admission->batch,
                          admission->epoch, state->version};
    ledger_decide(&admission->rule, current != NULL ? current->value : (struct bytes){0},
                  current != NULL ? current->expires : 0, &claim, state->now, decision);
    effect->outcome = (struct outcome){(int64_t)(decision->remaining << 1 | decision->gives_batch),
                                       decision->status};
    effect->stores = decision->must_write;
    effect->entry = (struct entry){
        .name = admission->name,
        .value = {&decision->ledger, LEDGER_SIZE(decision->ledger.count)},
        .version = state->version,
        .stored = state->now,
        .expires = decision->expires,
    };
    if (effect->stores && entry_size_at_most(&effect->entry) > state->shape->record_limit)
        end(effect, LARDER_TOO_LARGE, 0);
}
