/*
 * One worker's random changes, and its record of those that were acknowledged. The record is in
 * shared memory and is sound at every instruction, so when the worker is killed another carries on.
 */
#ifndef TESTS_FAULTS_HISTORY_H
#define TESTS_FAULTS_HISTORY_H

#include "faults/tally.h"

#define HISTORY_VALUES 300
#define HISTORY_COUNTERS 20
#define HISTORY_TAGS 4
#define HISTORY_PREFIXES 16

/* No idempotency key is overtaken by more than this many while its call is unfinished. */
#define KEYS_IN_DOUBT 100

struct cell {
    uint64_t name; /* tells apart the keys that this cell has had */
    uint64_t
        state; /* 0 if absent; else the count, or the serial number that the value follows from */
};

struct change {
    enum {
        CHANGE_NONE,
        CHANGE_CELL,
        CHANGE_RENAME,
        CHANGE_INVALIDATE,
        CHANGE_FLUSH,
        CHANGE_TOTAL
    } kind;
    unsigned index; /* of the cell, the tag or the prefix */
    uint64_t serial;
    uint64_t before;
    uint64_t after;
};

struct history {
    unsigned worker;
    uint64_t random;
    _Atomic uint64_t serial;
    struct cell cells[HISTORY_VALUES + HISTORY_COUNTERS];
    uint64_t tag_names[HISTORY_TAGS];
    uint64_t prefix_names[HISTORY_PREFIXES];
    uint64_t added;          /* to the counter that all workers share */
    _Atomic uint64_t ticket; /* of the idempotency key in use, or 0 */
    struct change change;    /* not yet acknowledged */
};

extern struct history *histories; /* one for each worker */

/* These use `cache`. */

void histories_open(uint64_t seed);
void histories_close(void);

/* Settles the change that a killed worker had in flight. */
void history_resume(struct history *history);

/* One change, load or read, checked against the record. */
void history_step(struct history *history);

/* Checks every key of every history, and the shared counter. No worker may be running. */
void histories_audit(void);

/* Valid until the next call. */
const char *history_key(const struct history *history, unsigned index);

#endif
