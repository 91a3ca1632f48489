#include "faults/origin.h"

#include <sched.h>
#include <stdlib.h>

#include <larder/fetch.h>
#include <larder/flight.h>

#include "base/clock.h"

/* So few that workers often want the same one. */
#define KEYS 4
#define BATCH 3

/* How long a load goes on after it was overtaken, for callers who must not get it to arrive. */
#define LINGER_US 500

static const char *const keys[KEYS] = {"shared/0", "shared/1", "shared/2", "shared/3"};
static const char *const tags[KEYS] = {"tag 0", "tag 1", "tag 2", "tag 3"};

static struct {
    _Atomic uint64_t versions[KEYS];
    _Atomic uint64_t acknowledged[KEYS]; /* the latest version whose change has returned */
    _Atomic uint64_t last_call;
    _Atomic uint64_t calls[SOAK_WORKERS];
} * origin;

static larder_fetcher *plain;
static larder_fetcher *layered;
static larder_layer *private_layer;

static uint64_t pace;        /* decides how each load goes; with 0, at once */
static unsigned loaded_here; /* a bit for each key, in this call */

const char *origin_key(unsigned index)
{
    return keys[index];
}

struct bytes origin_value(unsigned index, uint64_t version)
{
    return value_for(SOAK_WORKERS + index, version);
}

uint64_t origin_call_of(unsigned worker)
{
    return origin->calls[worker];
}

void origin_forget_call(unsigned worker)
{
    origin->calls[worker] = 0;
}

/* ---- Changing ------------------------------------------------------------------------------- */

static larder_status remove_key(unsigned index, enum change_method method)
{
    if (method == BY_DELETE)
        return larder_delete(cache, TEXT(keys[index]));
    if (method == BY_INVALIDATION)
        return larder_invalidate(cache, &tags[index], 1, NULL);
    return larder_flush_prefix(cache, TEXT(keys[index]));
}

void origin_change(unsigned index, enum change_method method)
{
    uint64_t version = ++origin->versions[index];
    while (!is_certain(remove_key(index, method)))
        continue;
    uint64_t seen = origin->acknowledged[index];
    while (seen < version &&
           !atomic_compare_exchange_weak(&origin->acknowledged[index], &seen, version))
        continue;
    tally->changes++;
}

/* ---- Loading -------------------------------------------------------------------------------- */

/* Some loads let other workers run before they answer, and some are overtaken for certain. */
static struct bytes read_origin(unsigned index)
{
    uint64_t version = origin->versions[index];
    uint64_t roll = pace != 0 ? random_below(&pace, 8) : 7;
    if (roll == 0) {
        origin_change(index, (enum change_method)random_below(&pace, CHANGE_METHODS));
        clock_nap_us(LINGER_US);
    } else if (roll < 4) {
        sched_yield();
    }
    ++*(roll == 0 ? &tally->overtaken_loads : &tally->loads);
    loaded_here |= 1U << index;
    return origin_value(index, version);
}

/* The tag comes only now, so the flight began without it. */
static void load_one(larder_load *load, void *arg)
{
    (void)arg;
    unsigned index = (unsigned)(((const char *)load->key)[load->key_len - 1] - '0');
    struct bytes value = read_origin(index);
    larder_load_tag(load, tags[index]);
    larder_load_value(load, value.data, value.len);
}

static void load_batch(larder_load *const *loads, size_t count, void *arg)
{
    for (size_t i = 0; i < count; i++)
        load_one(loads[i], arg);
}

static larder_status work(void **value, size_t *value_len, void *index)
{
    struct bytes bytes = read_origin(*(unsigned *)index);
    require((*value = malloc(bytes.len)) != NULL);
    memcpy(*value, bytes.data, bytes.len);
    *value_len = bytes.len;
    return LARDER_OK;
}

void origin_open(void)
{
    origin = shared_memory(sizeof *origin);
    for (unsigned i = 0; i < KEYS; i++)
        origin->versions[i] = origin->acknowledged[i] = 1;
    /* A lease that ended would free a waiter that hangs. */
    larder_fetcher_config definition = {larder_namespace(cache), .loader = load_one,
                                        .batch_loader = load_batch, .lease_ms = LARDER_NEVER};
    assert_ok(larder_fetcher_open(cache, &definition, &plain));
    assert_ok(larder_layer_open_private(MIB, &private_layer));
    definition.layers = (const larder_layer *[]){private_layer, larder_layer_shared()};
    definition.layer_count = 2;
    assert_ok(larder_fetcher_open(cache, &definition, &layered));
}

void origin_close(void)
{
    larder_fetcher_close(plain);
    larder_fetcher_close(layered);
    larder_layer_close(private_layer);
}

/* ---- Checking ------------------------------------------------------------------------------- */

static void judge(enum fault fault, unsigned index, struct bytes value, uint64_t least)
{
    uint64_t version = serial_of(SOAK_WORKERS + index, value);
    if (version < least || version > origin->versions[index])
        count_fault(fault, keys[index], version, least);
}

static void verify(unsigned index)
{
    char value[MOST_VALUE + 1];
    larder_info info;
    uint64_t least = origin->acknowledged[index];
    if (read_value(keys[index], value, &info) == LARDER_OK)
        judge(FAULT_REVIVED, index, (struct bytes){value, info.value_len}, least);
}

void origin_audit(void)
{
    for (unsigned index = 0; index < KEYS; index++)
        verify(index);
}

static void fly(unsigned index, larder_result *result)
{
    larder_flight_options options = {LARDER_NEVER, .tags = &tags[index], .tag_count = 1};
    result->layer = LARDER_FROM_LOADER;
    while (!is_certain(larder_flight_do(cache, TEXT(keys[index]), work, &index, &options,
                                        &result->value, &result->value_len)))
        continue;
}

void origin_fetch(unsigned worker, unsigned index, enum fetch_method method)
{
    larder_key wanted[BATCH];
    larder_result results[BATCH] = {0};
    uint64_t least[BATCH];
    for (unsigned i = 0; i < BATCH; i++) {
        wanted[i] = (larder_key){TEXT(keys[(index + i) % KEYS])};
        least[i] = origin->acknowledged[(index + i) % KEYS];
    }

    larder_status status = LARDER_OK;
    loaded_here = 0;
    origin->calls[worker] = ++origin->last_call;
    if (method == BY_FLIGHT)
        fly(index, results);
    else if (method == BY_FETCH_MANY)
        status = larder_fetch_many(plain, wanted, BATCH, NULL, results);
    else
        status =
            larder_fetch(method == BY_FETCH ? plain : layered, TEXT(keys[index]), NULL, results);
    origin->calls[worker] = 0;
    if (status != LARDER_OK)
        child_fail(__FILE__, __LINE__, larder_errmsg(cache));

    for (unsigned i = 0; i < (method == BY_FETCH_MANY ? BATCH : 1); i++) {
        unsigned key = (index + i) % KEYS;
        require(results[i].value != NULL);
        judge(FAULT_STALE, key, (struct bytes){results[i].value, results[i].value_len}, least[i]);
        free(results[i].value);
        tally->fetches++;
        tally->joined_loads += results[i].layer == LARDER_FROM_LOADER && !(loaded_here >> key & 1);
    }
}

void origin_step(unsigned worker, uint64_t *random)
{
    unsigned index = (unsigned)random_below(random, KEYS);
    uint64_t roll = random_below(random, 10);
    pace = random_next(random);
    if (roll < 3)
        origin_change(index, (enum change_method)random_below(random, CHANGE_METHODS));
    else if (roll < 9)
        origin_fetch(worker, index, (enum fetch_method)random_below(random, FETCH_METHODS));
    verify(index);
}
