/*
 * A layer that every process of a test shares. It counts its calls, fails those it is told to, and
 * holds a caller at a chosen point, so that a race can be run in one exact order.
 */
#ifndef TESTS_LAYERS_SCRIPT_H
#define TESTS_LAYERS_SCRIPT_H

#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>

#include <larder/layer.h>

enum call {
    CALL_PROBE,
    CALL_READ,
    CALL_WRITE,
    CALL_REMOVE,
    CALL_CLEAR,
    CALL_INVALIDATE,
    CALL_VIEW,
    CALL_KINDS
};

enum moment {
    BEFORE,
    AFTER
};

/* It has room for one key, a short value and one tag. */
struct script {
    larder_layer layer;
    atomic_uint calls[CALL_KINDS];
    bool fails[CALL_KINDS]; /* with ENOSPC */

    bool is_present;
    char value[64];
    char tag[16];
    const char *tags[1];
    larder_metadata metadata;

    atomic_bool holds[CALL_KINDS][2];
    sem_t arrived;
    sem_t released;
};

struct script *script_make(void);

/* Stores as another host would, with no word to the shared cache. `tag` may be NULL. */
void script_plant(struct script *script, const char *value, int64_t stored_at_ms, const char *tag);

/* The value, or "(miss)". */
const char *script_value(const struct script *script);

/* The calls of all kinds since the last time that this was asked. */
unsigned script_take_calls(struct script *script);

/* The next caller to reach that point stays there until script_release(). */
void script_hold(struct script *script, enum moment moment, enum call call);
void script_await(struct script *script);
void script_release(struct script *script);

#endif
