/* What set, touch, delete and incr mean. */
#include "store/store.h"

#define DECIMAL_SIZE 20 /* "-9223372036854775808" */

static int64_t expiry_after(int64_t start, int64_t ttl_ms, int64_t default_ms)
{
    if (ttl_ms == 0)
        ttl_ms = default_ms;
    return ttl_ms == LARDER_NEVER ? LARDER_NEVER : start + ttl_ms;
}

static struct demand demand_of(uint64_t size, const struct held *current, bool with_receipt)
{
    if (current != NULL && current->slot == NO_SLOT)
        current = NULL;
    return (struct demand){
        .bytes = size + (with_receipt ? RECEIPT_SIZE : 0),
        .records = (uint64_t)(current == NULL) + with_receipt,
        .new_entry = current == NULL,
        .replaced = current,
    };
}

larder_status entries_make_room(struct store *store, const struct entry *entry, const struct held *current,
                       bool with_receipt)
{
    struct demand demand = demand_of(entry_size(entry), current, with_receipt);
    return reclaim_room(store, &demand);
}

/* Making room may have carried the current record: points `entry` at where its bytes are now. */
static void follow(const struct store *store, struct entry *entry, const struct held *current,
                   bool same_value)
{
    struct held moved;
    if (current->slot == NO_SLOT)
        return;
    index_hold(store, current->slot, &moved);
    entry->name.ns = moved.entry.name.ns;
    entry->name.key = moved.entry.name.key;
    entry->tags = moved.entry.tags;
    if (same_value)
        entry->value = moved.entry.value;
}

static larder_status test_condition(enum condition condition, uint64_t version,
                                    const struct held *current)
{
    if (current == NULL)
        return condition == IF_PRESENT || condition == IF_VERSION ? LARDER_MISS : LARDER_OK;
    if (condition == IF_VERSION && current->entry.version != version)
        return LARDER_CHANGED;
    return condition == IF_ABSENT ? LARDER_EXISTS : LARDER_OK;
}

static larder_status stage_entry(struct store *store, const struct entry *entry, int64_t stored,
                            int64_t ttl_ms, const struct held *current)
{
    struct entry fresh = *entry;
    fresh.version = store_next_version(store);
    fresh.stored = stored;
    fresh.expires = expiry_after(stored, ttl_ms, store->plan.default_ttl_ms);
    TRY(entries_make_room(store, &fresh, current, false));
    log_stage(store, &fresh);
    store->counters.writes++;
    return LARDER_OK;
}

larder_status entries_set(struct store *store, const struct entry *entry, int64_t ttl_ms,
                          enum condition condition, const struct held *current)
{
    larder_status status = test_condition(condition, entry->version, current);
    if (status == LARDER_OK)
        TRY(stage_entry(store, entry, store->now, ttl_ms, current));
    return store_commit(store, status, 0);
}

bool entries_set_would_evict(struct store *store, const struct entry *entry,
                             enum condition condition, const struct held *current)
{
    struct demand demand = demand_of(entry_size_at_most(entry), current, false);
    return test_condition(condition, entry->version, current) == LARDER_OK &&
           reclaim_would_evict(store, &demand);
}

larder_status entries_fill(struct store *store, const struct entry *entry, int64_t ttl_ms,
                      const struct held *current)
{
    TRY(stage_entry(store, entry, entry->stored, ttl_ms, current));
    return store_commit(store, LARDER_OK, (int64_t)store->region.header->last_version);
}

larder_status entries_touch(struct store *store, int64_t ttl_ms, const struct held *current)
{
    if (current == NULL)
        return store_commit(store, LARDER_MISS, 0);

    /* An entry on disk may be from a primary with a higher limit. */
    if (entry_size(&current->entry) > store->region.shape.record_limit)
        return store_commit(store, LARDER_TOO_LARGE, 0);

    struct entry fresh = current->entry;
    fresh.expires = expiry_after(store->now, ttl_ms, store->plan.default_ttl_ms);
    TRY(entries_make_room(store, &fresh, current, false));
    follow(store, &fresh, current, true);
    log_stage(store, &fresh);
    store->counters.writes++;
    return store_commit(store, LARDER_OK, 0);
}

larder_status entries_delete(struct store *store, const struct held *current)
{
    if (current == NULL)
        return store_commit(store, LARDER_MISS, 0);
    store->counters.writes++;
    return store_commit_removal(store, &current->entry.name);
}

/* ---- Counters ------------------------------------------------------------------------------- */

/* Accepts exactly what decimal_format writes. A longer run of digits is an overflow. */
static larder_status decimal_parse(struct bytes text, int64_t *value)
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

static struct bytes decimal_format(int64_t value, char text[DECIMAL_SIZE])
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

static struct outcome add(const struct held *current, int64_t delta)
{
    int64_t value = 0;
    larder_status status =
        current != NULL ? decimal_parse(current->entry.value, &value) : LARDER_OK;
    if (status == LARDER_OK && __builtin_add_overflow(value, delta, &value))
        status = LARDER_OVERFLOW;
    return (struct outcome){.value = status == LARDER_OK ? value : 0, .status = status};
}

/* On failure the outcome's value is the length that was too great. */
static struct outcome stage_counter(struct store *store, const struct increment *increment,
                                    const struct held *current, int64_t value)
{
    char text[DECIMAL_SIZE];
    struct entry fresh = {
        .name = increment->name,
        .expires = expiry_after(store->now, increment->ttl_if_new_ms, LARDER_NEVER),
    };
    if (current != NULL)
        fresh = current->entry;
    fresh.value = decimal_format(value, text);
    fresh.version = store_next_version(store);
    fresh.stored = store->now;
    if (fresh.value.len > store->region.shape.value_limit ||
        entry_size_at_most(&fresh) > store->region.shape.record_limit)
        return (struct outcome){.value = (int64_t)fresh.value.len, .status = LARDER_TOO_LARGE};

    if (entries_make_room(store, &fresh, current, increment->idempotency_key.len > 0) != LARDER_OK)
        return (struct outcome){.status = LARDER_BUSY};
    if (current != NULL)
        follow(store, &fresh, current, false);
    log_stage(store, &fresh);
    store->counters.writes++;
    return (struct outcome){.value = value};
}

larder_status entries_incr(struct store *store, const struct increment *increment,
                           const struct held *current)
{
    bool keyed = increment->idempotency_key.len > 0;
    struct outcome outcome;
    struct receipt receipt;
    if (keyed) {
        if (receipts_recall(store, &increment->name, increment->idempotency_key, &receipt,
                            &outcome))
            return store_commit(store, (larder_status)outcome.status, outcome.value);
        receipts_make_room(store);
    }

    outcome = current == NULL && increment->if_present ? (struct outcome){.status = LARDER_MISS}
                                                       : add(current, increment->delta);
    if (outcome.status == LARDER_OK)
        outcome = stage_counter(store, increment, current, outcome.value);
    if (outcome.status == LARDER_BUSY)
        return LARDER_BUSY;
    if (keyed && outcome.status != LARDER_OK)
        TRY(reclaim_room(store, &(struct demand){.bytes = RECEIPT_SIZE, .records = 1}));
    if (keyed)
        receipts_stage(store, &receipt, &outcome);
    return store_commit(store, (larder_status)outcome.status, outcome.value);
}
