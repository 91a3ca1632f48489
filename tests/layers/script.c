#include "script.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "support/fixture.h"

static void pass(struct script *script, enum moment moment, enum call call)
{
    if (atomic_exchange(&script->holds[call][moment], false)) {
        sem_post(&script->arrived);
        require(sem_wait(&script->released) == 0);
    }
}

static larder_status begin(struct script *script, enum call call)
{
    script->calls[call]++;
    pass(script, BEFORE, call);
    errno = ENOSPC;
    return script->fails[call] ? LARDER_IO : LARDER_OK;
}

static larder_status end(struct script *script, enum call call, larder_status status)
{
    pass(script, AFTER, call);
    errno = ENOSPC;
    return status;
}

static larder_status begin_reading(struct script *script, enum call call)
{
    larder_status status = begin(script, call);
    return status == LARDER_OK && !script->is_present ? LARDER_MISS : status;
}

static larder_status probe_entry(const larder_place *place, larder_metadata *metadata)
{
    struct script *script = place->self;
    larder_status status = begin_reading(script, CALL_PROBE);
    if (status == LARDER_OK)
        *metadata = script->metadata;
    return end(script, CALL_PROBE, status);
}

static larder_status read_entry(const larder_place *place, larder_metadata *metadata, void **value)
{
    struct script *script = place->self;
    larder_status status = begin_reading(script, CALL_READ);
    if (status == LARDER_OK) {
        *metadata = script->metadata;
        *value = strdup(script->value);
    }
    return end(script, CALL_READ, status);
}

static larder_status view_entry(const larder_place *place, char **view)
{
    struct script *script = place->self;
    larder_status status = begin_reading(script, CALL_VIEW);
    if (status == LARDER_OK)
        *view = strdup(text_of("view of %s", script->value));
    return end(script, CALL_VIEW, status);
}

static void store(struct script *script, const larder_metadata *metadata, const char *value)
{
    require(metadata->value_len < sizeof script->value && metadata->tag_count <= 1);
    snprintf(script->value, sizeof script->value, "%.*s", (int)metadata->value_len, value);
    snprintf(script->tag, sizeof script->tag, "%s", metadata->tag_count ? metadata->tags[0] : "");
    script->metadata = *metadata;
    script->metadata.tags = script->tags;
    script->is_present = true;
}

static larder_status write_entry(const larder_place *place, const larder_metadata *metadata,
                                 const void *value)
{
    larder_status status = begin(place->self, CALL_WRITE);
    if (status == LARDER_OK)
        store(place->self, metadata, value);
    return end(place->self, CALL_WRITE, status);
}

static larder_status drop(struct script *script, enum call call, bool applies)
{
    larder_status status = begin(script, call);
    if (status == LARDER_OK && applies)
        script->is_present = false;
    return end(script, call, status);
}

static larder_status remove_entry(const larder_place *place)
{
    return drop(place->self, CALL_REMOVE, true);
}

static larder_status clear_entries(const larder_place *place)
{
    return drop(place->self, CALL_CLEAR, true);
}

static larder_status invalidate_tags(const larder_place *place, const char *const *tags,
                                     size_t tag_count, uint64_t *killed)
{
    struct script *script = place->self;
    bool applies = false;
    for (size_t i = 0; i < tag_count; i++)
        applies |= strcmp(tags[i], script->tag) == 0;
    if (killed != NULL)
        *killed = applies && script->is_present;
    return drop(script, CALL_INVALIDATE, applies);
}

struct script *script_make(void)
{
    struct script *script = shared_memory(sizeof *script);
    script->layer =
        (larder_layer){"scripted",   script,        probe_entry,     read_entry, write_entry,
                       remove_entry, clear_entries, invalidate_tags, view_entry};
    script->tags[0] = script->tag;
    check(sem_init(&script->arrived, true, 0) == 0 && sem_init(&script->released, true, 0) == 0);
    return script;
}

void script_plant(struct script *script, const char *value, int64_t stored_at_ms, const char *tag)
{
    larder_metadata metadata = {strlen(value), stored_at_ms, LARDER_NEVER, .tags = &tag,
                                .tag_count = tag != NULL};
    store(script, &metadata, value);
}

const char *script_value(const struct script *script)
{
    return script->is_present ? script->value : "(miss)";
}

unsigned script_take_calls(struct script *script)
{
    unsigned total = 0;
    for (int call = 0; call < CALL_KINDS; call++)
        total += atomic_exchange(&script->calls[call], 0);
    return total;
}

void script_hold(struct script *script, enum moment moment, enum call call)
{
    script->holds[call][moment] = true;
}

void script_await(struct script *script)
{
    eventually(sem_trywait(&script->arrived) == 0);
}

void script_release(struct script *script)
{
    check(sem_post(&script->released) == 0);
}
