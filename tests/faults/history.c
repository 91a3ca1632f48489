#include "faults/history.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <larder/fetch.h>
#include <larder/flight.h>

#define CELLS (HISTORY_VALUES + HISTORY_COUNTERS)
#define KEY_SIZE 80

struct history *histories;

static _Atomic uint64_t *tickets;
static larder_fetcher *fetcher;

void histories_open(uint64_t seed)
{
    histories = shared_memory(SOAK_WORKERS * sizeof *histories);
    tickets = shared_memory(sizeof *tickets);
    for (unsigned i = 0; i < SOAK_WORKERS; i++) {
        histories[i].worker = i;
        histories[i].random = random_next(&seed);
    }
    larder_fetcher_config definition = {.ns = larder_namespace(cache)};
    assert_ok(larder_fetcher_open(cache, &definition, &fetcher));
}

void histories_close(void)
{
    larder_fetcher_close(fetcher);
}

/* ---- Keys, tags and values ------------------------------------------------------------------ */

static const char *prefix_text(const struct history *history, unsigned prefix)
{
    return text_of("%u/%u.%" PRIu64 "/", history->worker, prefix, history->prefix_names[prefix]);
}

const char *history_key(const struct history *history, unsigned index)
{
    static char key[KEY_SIZE];
    snprintf(key, sizeof key, "%s%u.%" PRIu64, prefix_text(history, index % HISTORY_PREFIXES),
             index, history->cells[index].name);
    return key;
}

static const char *tag_text(const struct history *history, unsigned tag)
{
    return text_of("%u/%u/%" PRIu64, history->worker, tag, history->tag_names[tag]);
}

/* Half of the values have no tag. */
static unsigned tag_of(uint64_t serial)
{
    return (unsigned)random_below(&serial, 2 * HISTORY_TAGS);
}

/* Valid until the next call. */
static const larder_set_options *options_for(const struct history *history, uint64_t serial)
{
    static char name[KEY_SIZE];
    static const char *const tag = name;
    static larder_set_options options = {.tags = &tag};
    options.tag_count = tag_of(serial) < HISTORY_TAGS;
    snprintf(name, sizeof name, "%s", tag_text(history, tag_of(serial) % HISTORY_TAGS));
    return &options;
}

/* ---- Checking ------------------------------------------------------------------------------- */

static uint64_t read_state(const struct history *history, unsigned index)
{
    char value[MOST_VALUE + 1];
    larder_info info;
    if (read_value(history_key(history, index), value, &info) == LARDER_MISS)
        return 0;
    if (index >= HISTORY_VALUES)
        return strtoull(value, NULL, 10);
    return serial_of(history->worker, (struct bytes){value, info.value_len});
}

static void judge(const char *key, bool is_counter, uint64_t found, uint64_t expected)
{
    if (found == expected)
        return;
    if (found == 0 || (is_counter && found < expected))
        count_fault(FAULT_LOST, key, found, expected);
    else if (is_counter && expected > 0)
        count_fault(FAULT_DOUBLE_COUNTED, key, found, expected);
    else
        count_fault(FAULT_REVIVED, key, found, expected);
}

/* The record then follows the cache, so that one fault is counted once. */
static void compare(struct history *history, unsigned index, uint64_t found)
{
    judge(history_key(history, index), index >= HISTORY_VALUES, found, history->cells[index].state);
    history->cells[index].state = found;
}

static void verify(struct history *history, unsigned index)
{
    compare(history, index, read_state(history, index));
}

void histories_audit(void)
{
    char total[MOST_VALUE + 1] = "0";
    uint64_t added = 0;
    for (unsigned worker = 0; worker < SOAK_WORKERS; worker++) {
        for (unsigned index = 0; index < CELLS; index++)
            verify(&histories[worker], index);
        added += histories[worker].added;
    }
    larder_info info;
    bool present = read_value("total", total, &info) == LARDER_OK;
    judge("total", true, present ? strtoull(total, NULL, 10) : 0, added);
}

/* ---- Changes: each is noted, made, entered and then struck out ------------------------------ */

static void set_kind(struct history *history, struct change change)
{
    atomic_signal_fence(memory_order_seq_cst);
    history->change.kind = change.kind;
    atomic_signal_fence(memory_order_seq_cst);
}

static uint64_t note(struct history *history, struct change change)
{
    struct change blank = change;
    blank.kind = CHANGE_NONE;
    blank.serial = ++history->serial;
    history->change = blank;
    set_kind(history, change);
    return blank.serial;
}

static void strike_out(struct history *history)
{
    set_kind(history, (struct change){CHANGE_NONE});
    history->ticket = 0;
    tally->changes++;
}

static void finish_cell(struct history *history, larder_status status)
{
    const struct change *change = &history->change;
    if (!is_certain(status)) {
        history_resume(history);
        return;
    }
    history->cells[change->index].state = change->after;
    strike_out(history);
}

static void note_cell(struct history *history, unsigned index, uint64_t after)
{
    note(history, (struct change){CHANGE_CELL, index, .before = history->cells[index].state,
                                  .after = after});
}

static void do_set(struct history *history, unsigned index)
{
    uint64_t serial = ++history->serial;
    struct bytes value = value_for(history->worker, serial);
    note_cell(history, index, serial);
    finish_cell(history, larder_set(cache, TEXT(history_key(history, index)), value.data, value.len,
                                    options_for(history, serial)));
}

static void do_delete(struct history *history, unsigned index)
{
    note_cell(history, index, 0);
    larder_status status = larder_delete(cache, TEXT(history_key(history, index)));
    if (status != LARDER_UNCERTAIN)
        judge(history_key(history, index), false, status == LARDER_OK, history->change.before != 0);
    finish_cell(history, status);
}

static void do_increment(struct history *history, unsigned index)
{
    int64_t value;
    note_cell(history, index, history->cells[index].state + 1);
    larder_status status = larder_incr(cache, TEXT(history_key(history, index)), 1, NULL, &value);
    if (status == LARDER_OK) {
        judge(history_key(history, index), true, (uint64_t)value, history->change.after);
        history->change.after = (uint64_t)value;
    }
    finish_cell(history, status);
}

static void invalidate(struct history *history)
{
    unsigned tag = history->change.index;
    while (!is_certain(larder_invalidate(cache, LIST(tag_text(history, tag)), NULL)))
        continue;
    for (unsigned index = 0; index < HISTORY_VALUES; index++) {
        if (tag_of(history->cells[index].state) == tag)
            history->cells[index].state = 0;
    }
}

static void flush(struct history *history)
{
    unsigned prefix = history->change.index;
    while (!is_certain(larder_flush_prefix(cache, TEXT(prefix_text(history, prefix)))))
        continue;
    for (unsigned index = prefix; index < CELLS; index += HISTORY_PREFIXES)
        history->cells[index].state = 0;
}

static void do_invalidate(struct history *history, unsigned tag)
{
    note(history, (struct change){CHANGE_INVALIDATE, tag});
    invalidate(history);
    strike_out(history);
}

static void do_flush(struct history *history, unsigned prefix)
{
    note(history, (struct change){CHANGE_FLUSH, prefix});
    flush(history);
    strike_out(history);
}

static void add_to_total(struct history *history)
{
    const uint64_t key[] = {history->worker, history->change.serial};
    larder_incr_options options = {0, key, sizeof key};
    while (!is_certain(larder_incr(cache, TEXT("total"), 1, &options, NULL)))
        continue;
    history->added = history->change.after;
}

/* The cache keeps only so many idempotency keys, and a stopped worker may yet repeat its own. */
static bool take_ticket(struct history *history)
{
    for (unsigned i = 0; i < SOAK_WORKERS; i++) {
        uint64_t held = histories[i].ticket;
        if (held != 0 && *tickets - held >= KEYS_IN_DOUBT)
            return false;
    }
    history->ticket = ++*tickets;
    return true;
}

/*
 * A dead worker's request may still be on its way, and is not ordered with its successor's. So the
 * key, tag or prefix that it names is given up for a new one.
 */
void history_resume(struct history *history)
{
    const struct change *change = &history->change;
    if (change->kind == CHANGE_CELL) {
        uint64_t found = read_state(history, change->index);
        if (found != change->before)
            judge(history_key(history, change->index), change->index >= HISTORY_VALUES, found,
                  change->after);
        set_kind(history, (struct change){CHANGE_RENAME});
    }
    if (change->kind == CHANGE_RENAME) {
        is_certain(larder_delete(cache, TEXT(history_key(history, change->index))));
        history->cells[change->index] = (struct cell){.name = ++history->serial};
    } else if (change->kind == CHANGE_INVALIDATE) {
        invalidate(history);
        history->tag_names[change->index] = ++history->serial;
    } else if (change->kind == CHANGE_FLUSH) {
        flush(history);
        history->prefix_names[change->index] = ++history->serial;
    } else if (change->kind == CHANGE_TOTAL) {
        add_to_total(history);
    }
    set_kind(history, (struct change){CHANGE_NONE});
    history->ticket = 0;
}

/* ---- Loads ---------------------------------------------------------------------------------- */

static bool begin_flight(const struct history *history, unsigned index, larder_flight *flight)
{
    static char key[KEY_SIZE];
    larder_flight_options alone = {.flags = LARDER_FLIGHT_ALONE};
    snprintf(key, sizeof key, "%s", history_key(history, index));
    return is_certain(larder_flight_begin(cache, TEXT(key), &alone, flight));
}

static larder_status end_flight(const struct history *history, const larder_flight *flight,
                                uint64_t serial)
{
    struct bytes value = value_for(history->worker, serial);
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_STORE, value.data, value.len,
                            options_for(history, serial)};
    return larder_flight_end(cache, flight, &ending, NULL);
}

static void do_load(struct history *history, unsigned index)
{
    larder_flight flight;
    if (!begin_flight(history, index, &flight))
        return;
    note_cell(history, index, ++history->serial);
    larder_status status = end_flight(history, &flight, history->change.after);
    if (status == LARDER_CHANGED)
        strike_out(history);
    else
        finish_cell(history, status);
    tally->loads += status == LARDER_OK;
}

/* A change overtakes it, so its result must not be stored. */
static void do_slow_load(struct history *history, unsigned index)
{
    larder_flight flight;
    uint64_t serial = ++history->serial;
    uint64_t roll = random_below(&history->random, 20);
    if (!begin_flight(history, index, &flight))
        return;
    if (roll == 0)
        do_flush(history, index % HISTORY_PREFIXES);
    else if (roll < 3 && tag_of(serial) < HISTORY_TAGS)
        do_invalidate(history, tag_of(serial));
    else if (roll < 8)
        do_delete(history, index);
    else
        do_set(history, index);
    larder_status status = end_flight(history, &flight, serial);
    if (status != LARDER_CHANGED && is_certain(status))
        count_fault(FAULT_REVIVED, flight.key, serial, history->cells[index].state);
    tally->overtaken_loads++;
}

static void load_noted_value(larder_load *load, void *arg)
{
    const struct history *history = arg;
    struct bytes value = value_for(history->worker, history->change.after);
    larder_load_value(load, value.data, value.len);
    tally->loads++;
}

static void do_fetch(struct history *history, unsigned index)
{
    char value[MOST_VALUE];
    uint64_t before = history->cells[index].state;
    uint64_t serial = before != 0 ? before : ++history->serial;
    const larder_set_options *tags = options_for(history, serial);
    larder_fetch_options options = {load_noted_value, history, .tags = tags->tags,
                                    .tag_count = tags->tag_count};
    larder_result result = {value, sizeof value};
    note_cell(history, index, serial);
    require(larder_fetch(fetcher, TEXT(history_key(history, index)), &options, &result) ==
            LARDER_OK);
    uint64_t found = serial_of(history->worker, (struct bytes){value, result.value_len});
    if (found != serial)
        count_fault(FAULT_STALE, history_key(history, index), found, serial);
    tally->fetches++;
    /* A fetch does not say whether it stored what it loaded. */
    if (before == 0 && read_state(history, index) != serial)
        history_resume(history);
    else
        finish_cell(history, LARDER_OK);
}

/* ---- Choosing ------------------------------------------------------------------------------- */

static void store_somehow(struct history *history, unsigned index)
{
    uint64_t roll = random_below(&history->random, 100);
    if (roll < 75)
        do_set(history, index);
    else if (roll < 85)
        do_fetch(history, index);
    else if (roll < 95)
        do_load(history, index);
    else
        do_slow_load(history, index);
}

void history_step(struct history *history)
{
    uint64_t roll = random_below(&history->random, 1000);
    unsigned any = (unsigned)random_below(&history->random, CELLS);
    unsigned value = (unsigned)random_below(&history->random, HISTORY_VALUES);
    if (roll < 350) {
        /* Overwritten unseen, a loss would go uncounted. */
        verify(history, value);
        store_somehow(history, value);
        verify(history, value);
    } else if (roll < 400) {
        do_delete(history, any);
        verify(history, any);
    } else if (roll < 500) {
        do_increment(history, HISTORY_VALUES + value % HISTORY_COUNTERS);
    } else if (roll < 503) {
        do_invalidate(history, value % HISTORY_TAGS);
    } else if (roll < 505) {
        do_flush(history, value % HISTORY_PREFIXES);
    } else if (roll < 550 && take_ticket(history)) {
        note(history, (struct change){CHANGE_TOTAL, .after = history->added + 1});
        add_to_total(history);
        strike_out(history);
    } else {
        verify(history, any);
    }
}
