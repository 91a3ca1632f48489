#include "faults/history.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define CELLS (HISTORY_VALUES + HISTORY_COUNTERS)
#define MOST_VALUE 3000
#define GARBLED UINT64_MAX

struct ledger *ledger;

/* The epoch in which this process last had an answer. */
static uint64_t answered_epoch = 1;

void ledger_open(uint64_t seed)
{
    ledger = shared_memory(sizeof *ledger);
    for (unsigned i = 0; i < SOAK_WORKERS; i++) {
        ledger->histories[i].worker = i;
        ledger->histories[i].random = random_next(&seed);
    }
}

/* ---- Keys, tags and values ------------------------------------------------------------------ */

const char *history_key(const struct history *history, unsigned index)
{
    static char key[64];
    snprintf(key, sizeof key, "%u/%u/%" PRIu64, history->worker, index, history->cells[index].name);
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

/* It begins with its serial number, and half of them compress well. */
static struct bytes value_for(const struct history *history, uint64_t serial)
{
    static uint64_t words[MOST_VALUE / sizeof(uint64_t) + 1];
    uint64_t state = serial * SOAK_WORKERS + history->worker;
    size_t len = sizeof serial + random_below(&state, serial % 3 == 0 ? 100 : MOST_VALUE - 8);
    words[0] = serial;
    for (size_t i = 1; i * sizeof *words < len; i++)
        words[i] = serial & 1 ? random_next(&state) : state;
    return (struct bytes){words, len};
}

/* ---- Checking ------------------------------------------------------------------------------- */

static larder_status read_value(const char *key, char value[MOST_VALUE + 1], larder_info *info)
{
    for (;;) {
        uint64_t epoch = ledger->epoch;
        larder_status status = larder_get_info(cache, TEXT(key), value, MOST_VALUE, info);
        require(status == LARDER_OK || status == LARDER_MISS);
        if (status == LARDER_OK) {
            value[info->value_len] = '\0';
            ++*(info->on_disk ? &ledger->disk_reads : &ledger->memory_reads);
            return status;
        }
        /* Reads may miss from a restart until the new primary has answered, and at no other time.
         */
        if (epoch % 2 == 0 && epoch == answered_epoch && epoch == ledger->epoch)
            return status;
        status = larder_delete(cache, TEXT("never stored"));
        require(status == LARDER_MISS || status == LARDER_UNCERTAIN);
        if (status == LARDER_MISS)
            answered_epoch = epoch;
    }
}

static uint64_t read_state(const struct history *history, unsigned index)
{
    char value[MOST_VALUE + 1];
    larder_info info;
    uint64_t serial = 0;
    if (read_value(history_key(history, index), value, &info) == LARDER_MISS)
        return 0;
    if (index >= HISTORY_VALUES)
        return strtoull(value, NULL, 10);
    memcpy(&serial, value, min_u64(sizeof serial, info.value_len));
    bool whole = bytes_equal((struct bytes){value, info.value_len}, value_for(history, serial));
    return whole ? serial : GARBLED;
}

static void judge(const char *key, bool is_counter, uint64_t found, uint64_t expected)
{
    if (found == expected)
        return;
    if (found == 0 || (is_counter && found < expected))
        ledger->lost++;
    else if (is_counter && expected > 0)
        ledger->double_counted++;
    else
        ledger->revived++;
    if (ledger->first_fault[0] == '\0')
        snprintf(ledger->first_fault, sizeof ledger->first_fault,
                 "in epoch %" PRIu64 ", %s is %" PRIu64 " and should be %" PRIu64, ledger->epoch,
                 key, found, expected);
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

void ledger_audit(void)
{
    char total[MOST_VALUE + 1] = "0";
    uint64_t added = 0;
    for (unsigned worker = 0; worker < SOAK_WORKERS; worker++) {
        for (unsigned index = 0; index < CELLS; index++)
            verify(&ledger->histories[worker], index);
        added += ledger->histories[worker].added;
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
    ledger->changes++;
}

/* False if the outcome was lost with the connection. */
static bool is_certain(larder_status status)
{
    if (status != LARDER_OK && status != LARDER_MISS && status != LARDER_UNCERTAIN)
        child_fail(__FILE__, __LINE__, larder_errmsg(cache));
    ledger->uncertain += status == LARDER_UNCERTAIN;
    return status != LARDER_UNCERTAIN;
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
    bool tagged = tag_of(serial) < HISTORY_TAGS;
    const char *tag = tagged ? tag_text(history, tag_of(serial)) : NULL;
    struct bytes value = value_for(history, serial);
    note_cell(history, index, serial);
    finish_cell(history, larder_set(cache, TEXT(history_key(history, index)), value.data, value.len,
                                    &(larder_set_options){.tags = &tag, .tag_count = tagged}));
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
        uint64_t held = ledger->histories[i].ticket;
        if (held != 0 && ledger->tickets - held >= KEYS_IN_DOUBT)
            return false;
    }
    history->ticket = ++ledger->tickets;
    return true;
}

/*
 * A dead worker's request may still be on its way, and is not ordered with its successor's. So the
 * key or tag that it names is given up for a new one.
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
    } else if (change->kind == CHANGE_TOTAL) {
        add_to_total(history);
    }
    set_kind(history, (struct change){CHANGE_NONE});
    history->ticket = 0;
}

void history_step(struct history *history)
{
    uint64_t roll = random_below(&history->random, 1000);
    unsigned any = (unsigned)random_below(&history->random, CELLS);
    unsigned value = (unsigned)random_below(&history->random, HISTORY_VALUES);
    if (roll < 350) {
        /* Overwritten unseen, a loss would go uncounted. */
        verify(history, value);
        do_set(history, value);
        verify(history, value);
    } else if (roll < 400) {
        do_delete(history, any);
        verify(history, any);
    } else if (roll < 500) {
        do_increment(history, HISTORY_VALUES + value % HISTORY_COUNTERS);
    } else if (roll < 505) {
        note(history, (struct change){CHANGE_INVALIDATE, value % HISTORY_TAGS});
        invalidate(history);
        strike_out(history);
    } else if (roll < 550 && take_ticket(history)) {
        note(history, (struct change){CHANGE_TOTAL, .after = history->added + 1});
        add_to_total(history);
        strike_out(history);
    } else {
        verify(history, any);
    }
}
