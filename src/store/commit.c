#include "store/commit.h"

#include "base/probe.h"
#include "store/accounts.h"
#include "store/bucket.h"
#include "store/index.h"
#include "store/log.h"
#include "store/parts.h"
#include "store/records.h"

void store_begin(struct store *store, uint32_t session, uint64_t request)
{
    store->now = region_now(&store->region);
    store->session = session;
    store->request = request;
}

uint64_t store_next_version(struct store *store)
{
    struct header *header = store->region.header;
    uint64_t version =
        max_u64(LOAD_RELAXED(header->last_version) + 1, (uint64_t)store->now << VERSION_TIME_SHIFT);
    STORE_RELAXED(header->last_version, version);
    return version;
}

/* Opens the readers' filters to a stamp, and returns the version it kills up to. */
static uint64_t announce_stamp(struct store *store, const struct entry *entry)
{
    struct stamp stamp;
    memcpy(&stamp, entry->value.data, sizeof stamp);

    raise_to(&store->region.recent[cell_of(&store->region, entry->name.hash)], stamp.killed);
    if (entry->name.kind == KIND_PREFIX)
        prefix_filter_add(&store->sweep.flushed, &store->region, &entry->name, stamp.killed);
    return stamp.killed;
}

static void link_record(struct store *store, const struct held *fresh, uint64_t position)
{
    const struct name *name = &fresh->entry.name;
    struct held old;
    bool replaces = index_find(store, name, &old);
    bool is_queued = store_has_queues(store) && name->kind == KIND_ENTRY;
    if (replaces) {
        account_departure(store, &old);
        index_repoint(store, &old, position);
        parts_release(store, &old.entry, &fresh->entry);
        /* It keeps its place in its queue, where a counter that is only written must not be lost.
         */
        if (is_queued)
            mark_set(&store->region, old.slot);
    } else {
        uint64_t slot = index_insert(store, name->hash, position);
        if (is_queued)
            s3fifo_admit(&store->s3fifo, slot, name->hash);
    }
    account_arrival(store, fresh);
    PROBE("commit.indexed");
    if (store->tier != NULL && name->kind != KIND_ENTRY)
        store->tier->pin(store->tier->arg, &fresh->entry);
    else if (store->tier != NULL && !replaces)
        store->tier->supersede(store->tier->arg, name->hash);

    if (name->kind == KIND_IDEMPOTENCY)
        queue_push(&store->idempotency_keys, name->hash, fresh->entry.version);
    else if (name->kind != KIND_ENTRY && !replaces)
        queue_push(&store->stamps.queue, name->hash, fresh->entry.version);
}

static void link_records(struct store *store, uint64_t start, uint64_t end)
{
    uint64_t last_kill = 0;
    struct held fresh;
    for (uint64_t position = start; position < end; position += fresh.size) {
        log_read(store, position, &fresh);
        struct name *name = &fresh.entry.name;
        *name = name_of(&store->region, name->kind, name->ns, name->key);
        if (name->kind == KIND_TAG || name->kind == KIND_PREFIX)
            last_kill = max_u64(last_kill, announce_stamp(store, &fresh.entry));
        link_record(store, &fresh, position);
        PROBE("commit.linked");
    }
    /* The one store at which all of an invalidation takes effect. Pairs with liveness_is_clear. */
    if (last_kill > LOAD_RELAXED(store->region.header->last_kill))
        STORE_RELEASE(store->region.header->last_kill, last_kill);
}

void session_record(struct session *session, const struct intent *intent)
{
    session->request = intent->request;
    session->outcome = intent->outcome;
    if (intent->outcome.status != LARDER_OK || intent->outcome.value != 0)
        session->last_notable = intent->request;
}

static void commit(struct store *store, struct outcome outcome, const struct name *removed)
{
    struct intent *intent = &store->region.header->intent;
    intent->session = store->session;
    intent->request = store->request;
    intent->outcome = outcome;
    intent->start = store->head;
    intent->end = store->staged;
    intent->removes = removed != NULL;
    intent->removed_hash = removed != NULL ? removed->hash : 0;
    PROBE("commit.staged");
    STORE_RELEASE(intent->armed, !PROBE_FIRES("broken.armed-late"));
    atomic_signal_fence(memory_order_seq_cst);
    PROBE("commit.armed");

    log_advance(store);
    link_records(store, intent->start, intent->end);
    struct held held;
    if (removed != NULL && index_find(store, removed, &held))
        store_unlink(store, &held);
    else if (removed != NULL && store->tier != NULL)
        store->tier->supersede(store->tier->arg, removed->hash);
    if (PROBE_FIRES("broken.disarmed-early"))
        STORE_RELEASE(intent->armed, 0);
    PROBE("commit.applied");
    if (intent->session != NO_SESSION)
        session_record(&store->region.sessions[intent->session], intent);

    PROBE("commit.recorded");
    STORE_RELEASE(intent->armed, 0);
    atomic_signal_fence(memory_order_seq_cst);
}

larder_status store_commit(struct store *store, larder_status status, int64_t value)
{
    commit(store, (struct outcome){.value = value, .status = status}, NULL);
    return status;
}

larder_status store_commit_removal(struct store *store, const struct name *name)
{
    commit(store, (struct outcome){.status = LARDER_OK}, name);
    return LARDER_OK;
}
