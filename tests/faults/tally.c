#include "faults/tally.h"

#include <inttypes.h>
#include <stdio.h>

const char *const fault_names[FAULT_KINDS] = {"lost", "revived", "double-counted", "stale", "hung"};

struct tally *tally;

/* The epoch in which this process last had an answer. */
static uint64_t answered_epoch = 1;

void tally_open(void)
{
    tally = shared_memory(sizeof *tally);
}

void count_fault(enum fault fault, const char *key, uint64_t found, uint64_t expected)
{
    tally->faults[fault]++;
    if (tally->first_fault[0] == '\0')
        snprintf(tally->first_fault, sizeof tally->first_fault,
                 "%s: in epoch %" PRIu64 ", %s is %" PRIu64 " and should be %" PRIu64,
                 fault_names[fault], tally->epoch, key, found, expected);
}

uint64_t fault_count(void)
{
    uint64_t count = 0;
    for (enum fault fault = 0; fault < FAULT_KINDS; fault++)
        count += tally->faults[fault];
    return count;
}

struct bytes value_for(unsigned owner, uint64_t serial)
{
    static uint64_t words[MOST_VALUE / sizeof(uint64_t) + 1];
    uint64_t state = serial << 8 | owner;
    size_t len = sizeof serial + random_below(&state, serial % 3 == 0 ? 100 : MOST_VALUE - 8);
    words[0] = serial;
    for (size_t i = 1; i * sizeof *words < len; i++)
        words[i] = serial & 1 ? random_next(&state) : state;
    return (struct bytes){words, len};
}

uint64_t serial_of(unsigned owner, struct bytes value)
{
    uint64_t serial = 0;
    memcpy(&serial, value.data, min_u64(sizeof serial, value.len));
    return bytes_equal(value, value_for(owner, serial)) ? serial : GARBLED;
}

bool is_certain(larder_status status)
{
    bool is_lost = status == LARDER_UNCERTAIN || status == LARDER_NO_PRIMARY;
    if (status != LARDER_OK && status != LARDER_MISS && !is_lost)
        child_fail(__FILE__, __LINE__, larder_errmsg(cache));
    tally->uncertain += is_lost;
    return !is_lost;
}

larder_status read_value(const char *key, char value[MOST_VALUE + 1], larder_info *info)
{
    for (;;) {
        uint64_t epoch = tally->epoch;
        larder_status status = larder_get_info(cache, TEXT(key), value, MOST_VALUE, info);
        require(status == LARDER_OK || status == LARDER_MISS);
        if (status == LARDER_OK) {
            value[info->value_len] = '\0';
            ++*(info->on_disk ? &tally->disk_reads : &tally->memory_reads);
            return status;
        }
        /* Reads may miss from a restart until the new primary has answered, and only then. */
        if (epoch % 2 == 0 && epoch == answered_epoch && epoch == tally->epoch)
            return status;
        if (is_certain(larder_delete(cache, TEXT("never stored"))))
            answered_epoch = epoch;
    }
}
