#include "buffer/linearizability.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "support/fixture.h"

#define MEMO_SIZE (1U << 20)
#define CALLS_SHOWN 4

/* ---- The sequential cache ------------------------------------------------------------------- */

/* No padding, since a configuration is hashed. */
struct cell {
    int64_t value;
    int64_t expires; /* 0 if it is absent */
    uint64_t tags;
};

struct load {
    uint32_t key_bit; /* 0 once it has been overtaken */
    uint32_t tags;
};

struct configuration {
    struct cell cells[HISTORY_KEYS];
    struct load loads[HISTORY_WORKERS];
    uint64_t done[HISTORY_WORKERS];
};

static void overtake(struct configuration *state, unsigned keys, unsigned tags)
{
    for (struct load *load = state->loads; load < state->loads + HISTORY_WORKERS; load++) {
        if ((load->key_bit & keys) || (load->tags & tags))
            *load = (struct load){0};
    }
}

static void remove_all(struct configuration *state, unsigned keys, unsigned tags)
{
    for (unsigned key = 0; key < HISTORY_KEYS; key++) {
        if ((keys >> key & 1) || (state->cells[key].tags & tags))
            state->cells[key] = (struct cell){0};
    }
    overtake(state, keys, tags);
}

static larder_status status_of(const struct call *call, const struct cell *live,
                               const struct load *load)
{
    switch (call->action) {
    case DO_ADD:
        return live != NULL ? LARDER_EXISTS : LARDER_OK;
    case DO_CAS:
        if (live != NULL && live->value != call->expected)
            return LARDER_CHANGED;
        return live != NULL ? LARDER_OK : LARDER_MISS;
    case DO_GET:
    case DO_REPLACE:
    case DO_TOUCH:
    case DO_DELETE:
        return live != NULL ? LARDER_OK : LARDER_MISS;
    case DO_END_LOAD:
        return load->key_bit != 0 ? LARDER_OK : LARDER_CHANGED;
    default:
        return LARDER_OK;
    }
}

/* False if the call could not have ended as it did, at that time. */
static bool apply(struct configuration *state, unsigned worker, const struct call *call,
                  bool is_live, int64_t now)
{
    struct cell *cell = &state->cells[call->key];
    struct load *load = &state->loads[worker];
    struct cell stored = {call->value, call->ttl_ms != 0 ? now + call->ttl_ms : LARDER_NEVER,
                          call->tags};
    if (call->status != status_of(call, is_live ? cell : NULL, load))
        return false;
    if (call->status != LARDER_OK && call->action != DO_DELETE)
        return true;

    switch (call->action) {
    case DO_GET:
        return call->result == cell->value;
    case DO_TOUCH:
        cell->expires = stored.expires;
        return true;
    case DO_DELETE:
        remove_all(state, 1U << call->key, 0);
        return true;
    case DO_INVALIDATE:
    case DO_FLUSH:
        remove_all(state, call->keys, call->tags);
        return true;
    case DO_BEGIN_LOAD:
        *load = (struct load){1U << call->key, call->tags};
        return true;
    case DO_INCR:
        if (is_live)
            stored = (struct cell){cell->value + call->value, cell->expires, cell->tags};
        break;
    default:
        break;
    }
    *cell = stored;
    overtake(state, 1U << call->key, 0);
    return call->action != DO_INCR || call->result == cell->value;
}

/* ---- The search ----------------------------------------------------------------------------- */

struct search {
    const struct history *history;
    uint64_t *memo;
    uint64_t tried;
    struct configuration *stack;
    size_t height;
    struct configuration furthest;
};

static uint64_t calls_done(const struct configuration *state)
{
    uint64_t total = 0;
    for (unsigned worker = 0; worker < HISTORY_WORKERS; worker++)
        total += state->done[worker];
    return total;
}

/* Two configurations with one hash could only make a sound history fail. */
static void push_if_new(struct search *search, const struct configuration *state)
{
    uint64_t hash = hash_bytes((struct bytes){state, sizeof *state}, 0) | 1;
    size_t at = (hash >> 1) % MEMO_SIZE;
    for (; search->memo[at] != 0; at = (at + 1) % MEMO_SIZE) {
        if (search->memo[at] == hash)
            return;
    }
    check(++search->tried < MEMO_SIZE / 2, "the search is too large");
    search->memo[at] = hash;
    search->stack[search->height++] = *state;
    if (calls_done(state) > calls_done(&search->furthest))
        search->furthest = *state;
}

static const struct call *next_of(const struct search *search, const struct configuration *state,
                                  unsigned worker)
{
    uint64_t done = state->done[worker];
    return done < search->history->counts[worker] ? &search->history->calls[worker][done] : NULL;
}

static void try_call(struct search *search, const struct configuration *state, unsigned worker)
{
    const struct call *call = next_of(search, state, worker);
    int64_t expires = state->cells[call->key].expires;
    for (int is_live = expires > call->returned_ms; is_live <= (expires > call->began_ms);
         is_live++) {
        for (int64_t now = call->began_ms; now <= call->returned_ms; now++) {
            struct configuration next = *state;
            next.done[worker]++;
            if (apply(&next, worker, call, is_live, now))
                push_if_new(search, &next);
        }
    }
}

/* Any call may come next that began before the first of the rest returned. */
static void expand(struct search *search, const struct configuration *state)
{
    uint64_t first_return = UINT64_MAX;
    for (unsigned worker = 0; worker < HISTORY_WORKERS; worker++) {
        const struct call *call = next_of(search, state, worker);
        if (call != NULL)
            first_return = min_u64(first_return, call->returned);
    }
    for (unsigned worker = 0; worker < HISTORY_WORKERS; worker++) {
        const struct call *call = next_of(search, state, worker);
        if (call != NULL && call->began < first_return)
            try_call(search, state, worker);
    }
}

static void describe_call(FILE *out, const struct call *call, bool is_next)
{
    static const char *const names[ACTIONS] = {"get",        "set",   "add",        "replace",
                                               "cas",        "touch", "delete",     "incr",
                                               "invalidate", "flush", "begin load", "end load"};
    fprintf(out,
            "%c %" PRIu64 "-%" PRIu64 " at %" PRId64 ": %s key %u keys %#x tags %#x ttl %" PRId64
            " value %" PRId64 " expected %" PRId64 ": %s %" PRId64 "\n",
            is_next ? '>' : ' ', call->began, call->returned, call->began_ms, names[call->action],
            call->key, call->keys, call->tags, call->ttl_ms, call->value, call->expected,
            larder_strerror(call->status), call->result);
}

static const char *describe(const struct search *search)
{
    static char text[8 * KIB];
    const struct configuration *state = &search->furthest;
    FILE *out = fmemopen(text, sizeof text, "w");
    check(out != NULL);
    for (const struct cell *cell = state->cells; cell < state->cells + HISTORY_KEYS; cell++)
        fprintf(out, "key %td is %" PRId64 " until %" PRId64 ", tags %#" PRIx64 "\n",
                cell - state->cells, cell->value, cell->expires, cell->tags);
    for (unsigned worker = 0; worker < HISTORY_WORKERS; worker++) {
        uint64_t done = state->done[worker];
        fprintf(out, "worker %u:\n", worker);
        for (uint64_t i = done - min_u64(done, CALLS_SHOWN);
             i <= done && i < search->history->counts[worker]; i++)
            describe_call(out, &search->history->calls[worker][i], i == done);
    }
    fclose(out);
    return text;
}

const char *history_fault(const struct history *history)
{
    struct search search = {history, calloc(MEMO_SIZE, sizeof *search.memo),
                            .stack = malloc(MEMO_SIZE / 2 * sizeof *search.stack)};
    uint64_t total = 0;
    check(search.memo != NULL && search.stack != NULL);
    for (unsigned worker = 0; worker < HISTORY_WORKERS; worker++)
        total += history->counts[worker];

    push_if_new(&search, &(struct configuration){0});
    while (search.height > 0 && calls_done(&search.furthest) < total) {
        struct configuration state = search.stack[--search.height];
        expand(&search, &state);
    }
    free(search.memo);
    free(search.stack);
    return calls_done(&search.furthest) == total ? NULL : describe(&search);
}
