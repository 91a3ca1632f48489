#include "fetch/origin.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define KEYS 26
#define MOST_LOADS 64

struct source {
    struct reply reply;
    atomic_uint loads;
    struct {
        atomic_bool is_held;
        atomic_bool has_begun;
        struct load_context context;
    } steps[MOST_LOADS];
};

static struct {
    struct source sources[KEYS];
    atomic_bool is_closed;
    atomic_uint running;
    atomic_uint most_running;
    atomic_size_t batches_len;
    char batches[256];
} * origin;

void origin_open(void)
{
    origin = shared_memory(sizeof *origin);
}

void origin_close(void)
{
    origin->is_closed = true;
}

static struct source *source_of(const char *key)
{
    require(key[0] >= 'a' && key[0] < 'a' + KEYS);
    return &origin->sources[key[0] - 'a'];
}

static unsigned long number_of(const char *load)
{
    unsigned long number = strtoul(load + 1, NULL, 10);
    require(number > 0 && number < MOST_LOADS);
    return number;
}

static struct load_context describe_load(const larder_load *load)
{
    struct load_context context = {gettid(), load->monotonic_deadline_ms, "(none)",
                                   load->stale_age_ms};
    if (load->stale != NULL)
        snprintf(context.stale, sizeof context.stale, "%.*s", (int)load->stale_len,
                 (const char *)load->stale);
    return context;
}

static void answer(larder_load *load, const struct reply *reply, const char *name)
{
    load->ttl_ms = reply->ttl_ms;
    if (reply->tag != NULL)
        larder_load_tag(load, reply->tag);
    if (reply->skips)
        larder_load_skip(load);

    if (reply->kind == REPLY_VALUE)
        larder_load_value(load, TEXT(name));
    else if (reply->kind == REPLY_EMPTY)
        larder_load_value(load, NULL, 0);
    else if (reply->kind == REPLY_NOT_FOUND)
        larder_load_not_found(load);
    else if (reply->kind == REPLY_FAILURE)
        larder_load_fail(load, "%s broke", name);
}

void origin_load(larder_load *load, void *arg)
{
    (void)arg;
    const char *key = load->key;
    struct source *source = source_of(key);
    struct reply reply = source->reply;
    unsigned number = ++source->loads;
    require(strlen(key) == load->key_len && number < MOST_LOADS);

    unsigned running = ++origin->running;
    unsigned most = origin->most_running;
    while (running > most && !atomic_compare_exchange_weak(&origin->most_running, &most, running))
        continue;
    source->steps[number].context = describe_load(load);
    source->steps[number].has_begun = true;
    for (int tries = 0; source->steps[number].is_held && !origin->is_closed; tries++)
        require(pause_briefly(tries));
    origin->running--;

    char name[16];
    snprintf(name, sizeof name, "%c%u", key[0], number);
    answer(load, &reply, name);
}

void origin_load_batch(larder_load *const *loads, size_t count, void *arg)
{
    size_t at = atomic_fetch_add(&origin->batches_len, count + 1);
    require(at + count + 1 < sizeof origin->batches);
    origin->batches[at] = ' ';
    for (size_t i = 0; i < count; i++)
        origin->batches[at + 1 + i] = *(const char *)loads[i]->key;
    for (size_t i = 0; i < count; i++)
        origin_load(loads[i], arg);
}

void origin_set_reply(const char *key, struct reply reply)
{
    source_of(key)->reply = reply;
}

void hold(const char *load)
{
    source_of(load)->steps[number_of(load)].is_held = true;
}

void let_go(const char *load)
{
    source_of(load)->steps[number_of(load)].is_held = false;
}

void await_load(const char *load)
{
    for (int tries = 0; !source_of(load)->steps[number_of(load)].has_begun; tries++)
        check(pause_briefly(tries), "the load %s never began", load);
}

unsigned loads_of(const char *key)
{
    return source_of(key)->loads;
}

struct load_context context_of(const char *load)
{
    await_load(load);
    return source_of(load)->steps[number_of(load)].context;
}

unsigned most_loads_at_once(void)
{
    return origin->most_running;
}

const char *batches(void)
{
    return origin->batches + 1;
}
