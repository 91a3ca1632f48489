/* What the soak's processes count together, and the values and reads that its checks rest on. */
#ifndef TESTS_FAULTS_TALLY_H
#define TESTS_FAULTS_TALLY_H

#include "faults/common.h"

#define SOAK_WORKERS 4
#define MOST_VALUE 3000

enum fault {
    FAULT_LOST,
    FAULT_REVIVED, /* or never stored */
    FAULT_DOUBLE_COUNTED,
    FAULT_STALE, /* a fetch returned a value from before a change that had returned */
    FAULT_HUNG,
    FAULT_KINDS
};

extern const char *const fault_names[FAULT_KINDS];

struct tally {
    /* Odd from before one primary is replaced until the next is ready. */
    _Atomic uint64_t epoch;
    _Atomic uint64_t changes;
    _Atomic uint64_t uncertain;
    _Atomic uint64_t memory_reads;
    _Atomic uint64_t disk_reads;
    _Atomic uint64_t fetches;
    _Atomic uint64_t loads;
    _Atomic uint64_t joined_loads;
    _Atomic uint64_t overtaken_loads;
    _Atomic uint64_t storm_tags;
    _Atomic uint64_t faults[FAULT_KINDS];
    char first_fault[256];
};

extern struct tally *tally;

void tally_open(void);

void count_fault(enum fault fault, const char *key, uint64_t found, uint64_t expected);
uint64_t fault_count(void);

/* Valid until the next call. It begins with its serial number, and half of them compress well. */
struct bytes value_for(unsigned owner, uint64_t serial);

/* GARBLED unless it is a whole value of that owner. */
#define GARBLED UINT64_MAX
uint64_t serial_of(unsigned owner, struct bytes value);

/* These use `cache`. */

/* False if the outcome was lost with the connection. Any other failure ends the process. */
bool is_certain(larder_status status);

/* LARDER_OK, or a LARDER_MISS that no restart explains. */
larder_status read_value(const char *key, char value[MOST_VALUE + 1], larder_info *info);

#endif
