/*
 * One call from JavaScript: its arguments and its results. lib/native.ts declares every function,
 * and its callers check the arguments, so one of the wrong type here is only read as zero or empty.
 */
#ifndef ADDON_CALL_H
#define ADDON_CALL_H

#include <stdbool.h>
#include <stdint.h>

#include <node_api.h>

#include <larder/larder.h>

#include "shapes.h"

#define MOST_ARGUMENTS 12
#define MOST_ALLOCATIONS 8
#define CALL_SCRATCH 4096

/*
 * Results besides a function's own go in an array that JavaScript shares, because making an object
 * through Node-API costs more than a read. lib/native.ts has the same list.
 */
enum slot {
    SLOT_STATUS,
    SLOT_TYPE,
    SLOT_USER_FLAGS,
    SLOT_AGE_MS,
    SLOT_TTL_MS,
    SLOT_VERSION,
    SLOT_REQUEST,
    SLOT_FLIGHT,
    SLOT_LEADS,
    SLOT_LIMIT,
    SLOT_REMAINING,
    SLOT_RESET_S,
    SLOT_RETRY_S,
    SLOT_SHAPE,
    SLOT_LEAVES,
    SLOT_COUNT = SLOT_LEAVES + MOST_LEAF_NUMBERS
};

union result {
    double number;
    uint64_t word; /* SLOT_VERSION and SLOT_FLIGHT, which a double cannot hold */
};

/* A namespace's handle, which JavaScript knows by its index. Both are NULL once it is closed. */
struct handle {
    larder *cache;
    struct connection *connection;
};

/* What one JavaScript thread has. */
struct addon {
    union result *results;
    struct handle *handles;
    size_t handle_count;
    struct shapes shapes;
};

struct call {
    napi_env env;
    struct addon *addon;
    struct handle handle; /* named by the first argument */
    napi_value arguments[MOST_ARGUMENTS];
    bool is_out_of_memory;
    size_t allocation_count;
    void *allocations[MOST_ALLOCATIONS];
    size_t scratch_used;
    _Alignas(8) char scratch[CALL_SCRATCH];
};

struct function {
    const char *name;
    napi_value (*run)(struct call *call);
};

struct bytes {
    const char *data;
    size_t len;
};

struct tags {
    const char *const *items;
    size_t count;
};

/* Memory that lasts until the call returns. After a NULL, the call throws. */
void *call_allocate(struct call *call, size_t size);

/* The handle, or NULL if an argument could not be copied: no call may go ahead without one. */
static inline larder *call_cache(const struct call *call)
{
    return call->is_out_of_memory ? NULL : call->handle.cache;
}

/* Infinity is LARDER_NEVER. */
int64_t argument_integer(struct call *call, size_t index);
uint64_t argument_bigint(struct call *call, size_t index);

/*
 * A Buffer's bytes, or a string's as UTF-8 with a NUL after them; else a NULL `data`. A lone
 * surrogate is encoded as any other code point is, so that distinct keys stay distinct.
 */
struct bytes argument_bytes(struct call *call, size_t index);

/* From a string in which a NUL follows each tag. */
struct tags argument_tags(struct call *call, size_t index);

napi_value make_number(napi_env env, double number);
napi_value make_string(napi_env env, const char *text);

/* LARDER_NEVER is Infinity. */
double milliseconds_of(int64_t ms);

#endif
