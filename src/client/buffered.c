#include "client/buffered.h"

#include "client/exchange.h"
#include "client/follow.h"
#include "launch/launch.h"
#include "store/budget.h"
#include "store/reader.h"
#include "store/reader_find.h"
#include "wire/dict_request.h"
#include "wire/withdrawal.h"

/* Each failed swap is another worker's progress. The primary thaws a slot within microseconds. */
#define MOST_TRIES 1000
#define TRIES_A_PAUSE 4

/*
 * Two workers that swap one slot in turn each fetch the other's record, which costs more than the
 * write. So the loser stands back, a few times at most, and the winner works in its own cache.
 */
#define MOST_BACKOFFS 16
#define FIRST_BACKOFF 16 /* pauses */
#define MOST_DOUBLINGS 3

/* How often a handle that starts primaries looks whether a silent one has died. */
#define PRIMARY_LOOK_MS 1000

enum step {
    STEP_DONE,
    STEP_AGAIN,
    STEP_PAUSE, /* the primary is in the way */
    STEP_SOCKET
};

struct write {
    const struct request *request;
    const struct region *region;
    const struct disk_index *disk_index;
    struct own_ring *ring;
    struct effect *effect;
    struct name name;
    uint64_t slot;
    uint64_t claimed; /* of a dict's budget, by all its tries */

    /* What one try has seen. */
    uint64_t word;
    uint64_t others[MOST_OTHERS + 1];
    struct key_state state;
    bool overtakes;
    struct buffered record; /* the key's state, whether from its slot or from the table */
};

static inline void pause_briefly(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
}

/* ---- The key's state ------------------------------------------------------------------------ */

static bool is_blind(const struct request *request)
{
    return request->op == OP_SET && request->condition == IF_ANY &&
           !(request->flags & LARDER_SET_KEEP_EXPIRY);
}

/* A dict's own changes see an entry that has expired, and judge it by their caller's clock. */
static int64_t horizon_of(const struct write *write)
{
    return write->request->op == OP_DICT ? 0 : write->state.now;
}

static bool needs_value(const struct request *request)
{
    if (request->op == OP_DICT)
        return !dict_op_stores((larder_dict_op)request->condition);
    return request->op != OP_SET && request->op != OP_DELETE;
}

static bool is_unchanged(const struct write *write)
{
    atomic_thread_fence(memory_order_acquire);
    return LOAD_ACQUIRE(*buffer_slot(write->ring->slots, write->slot)) == write->word;
}

/* A record that cannot be read while its slot stays the same is noise, which the primary clears. */
static enum step after_failed_read(const struct write *write)
{
    return is_unchanged(write) ? STEP_SOCKET : STEP_AGAIN;
}

static enum step read_from_slot(struct write *write, uint64_t last_kill)
{
    struct buffered *record = &write->record;
    write->state.version = max_u64(write->state.version, record->head.version + 1);
    write->overtakes |= record->head.overtakes;
    if (is_blind(write->request))
        return STEP_DONE;
    if (!buffered_read_body(write->region, record))
        return after_failed_read(write);
    if (!name_matches(write->region, &write->name, &record->entry.name))
        return STEP_SOCKET;
    if (horizon_of(write) < record->entry.expires &&
        !buffered_is_killed(write->region, record, last_kill))
        write->state.current = &record->entry;
    return STEP_DONE;
}

static enum step read_from_table(struct write *write)
{
    struct entry *entry = &write->record.entry;
    struct match seen;
    if (is_blind(write->request) ||
        !reader_find(write->region, &write->name, horizon_of(write), &seen))
        return STEP_DONE;
    *entry = seen.entry;
    entry->name = write->name;
    if (needs_value(write->request)) {
        if (entry->tags.len + entry->value.len > sizeof write->record.body)
            return STEP_SOCKET;
        entry->tags.data = write->record.body;
        entry->value.data = bytes_copy(write->record.body, seen.entry.tags);
        bytes_copy(write->record.body + entry->tags.len, seen.entry.value);
    }
    write->state.current = entry;
    return reader_intact(write->region, &seen) ? STEP_DONE : STEP_AGAIN;
}

static bool is_in_snapshot(const struct write *write)
{
    struct match seen;
    while (LOAD_RELAXED(write->region->header->has_saved) &&
           reader_locate(write->region, &write->name, &seen)) {
        const volatile struct record *record =
            (const volatile void *)(write->region->arena + slot_offset(seen.word));
        bool is_saved = record->flags & RECORD_SAVED;
        if (reader_intact(write->region, &seen))
            return is_saved;
    }
    return false;
}

/*
 * Whether a restore could bring back an older value of the key. Its death then has to be in the
 * journal before the write returns. A copy moves through these three in this order.
 */
static bool has_copy_on_disk(const struct write *write)
{
    uint64_t hash = write->name.hash;
    uint64_t slot;
    if (write->disk_index->header == NULL || PROBE_FIRES("broken.disk-not-checked"))
        return false;
    if (is_in_snapshot(write) ||
        (write->disk_index->header->was_used && disk_index_find(write->disk_index, hash, &slot)))
        return true;
    atomic_thread_fence(memory_order_acquire);
    return LOAD_RELAXED(*unjournalled_word(write->region, hash)) & unjournalled_bit(hash);
}

static enum step read_state(struct write *write, uint64_t last_kill)
{
    const struct region *region = write->region;
    write->state = (struct key_state){&region->shape, NULL, region_now(region)};
    /* After the slot, so that it covers whatever the slot had before. */
    uint64_t latest =
        max_u64(LOAD_RELAXED(region->header->last_version), write->ring->last_version);
    write->state.version = max_u64(latest + 1, (uint64_t)write->state.now << VERSION_TIME_SHIFT);

    switch (buffered_search(region, write->name.hash, write->word, &write->record, write->others)) {
    case SEARCH_FOUND:
        return read_from_slot(write, last_kill);
    case SEARCH_FAILED:
        return after_failed_read(write);
    default:
        break;
    }
    enum step step = write->others[MOST_OTHERS] == 0 ? read_from_table(write) : STEP_SOCKET;
    return step == STEP_DONE && has_copy_on_disk(write) ? STEP_SOCKET : step;
}

/* ---- Its next one --------------------------------------------------------------------------- */

static void work_out_set(struct write *write)
{
    const struct request *request = write->request;
    struct assignment set = {
        .entry = {.name = write->name,
                  .value = request->value,
                  .tags = request->tags,
                  .user_flags = (uint32_t)request->user_flags,
                  .type = (larder_type)request->type,
                  .no_disk = request->flags & LARDER_NO_DISK,
                  .version = (uint64_t)request->version},
        .ttl_ms = request->ttl_ms,
        .condition = (enum condition)request->condition,
        .keeps_expiry = request->flags & LARDER_SET_KEEP_EXPIRY,
    };
    struct bytes tag;
    for (struct bytes rest = request->tags; tags_next(&rest, &tag);)
        set.entry.tag_count++;
    effect_of_set(&write->state, &set, write->effect);
}

/* Deleting an absent key is written too, since it overtakes the key's loads. */
static void work_out_delete(struct write *write)
{
    const struct key_state *state = &write->state;
    write->effect->outcome =
        (struct outcome){.status = state->current != NULL ? LARDER_OK : LARDER_MISS};
    write->effect->stores = true;
    write->effect->entry =
        (struct entry){.name = write->name, .version = state->version, .stored = state->now};
}

static void work_out(struct write *write)
{
    const struct request *request = write->request;
    if (request->op == OP_DICT) {
        struct dict_change change = dict_change_of(request, &write->name);
        effect_of_dict(&write->state, &change, write->effect);
    } else if (request->op == OP_SET) {
        work_out_set(write);
    } else if (request->op == OP_DELETE) {
        work_out_delete(write);
    } else if (request->op == OP_TOUCH) {
        effect_of_touch(&write->state, request->ttl_ms, write->effect);
    } else if (request->op == OP_INCR) {
        struct increment increment = {write->name, request->delta, request->ttl_ms,
                                      .if_present = request->flags & LARDER_INCR_IF_PRESENT};
        effect_of_incr(&write->state, &increment, write->effect);
    } else {
        struct rule rule = {(larder_algorithm)request->condition, request->ttl_ms,
                            (uint64_t)request->limit,
                            (uint64_t)(request->burst != 0 ? request->burst : request->limit)};
        struct admission admission = {write->name, rule, (uint64_t)request->delta,
                                      .batch = (uint64_t)request->batch,
                                      .epoch = (uint64_t)request->version};
        effect_of_limit(&write->state, &admission, write->effect);
    }
}

/* ---- Swapping it in ------------------------------------------------------------------------- */

/* Whether an invalidation or flush that has begun, and may take effect at any moment, bears on it.
 */
static bool races_with_kill(const struct write *write, uint64_t last_kill)
{
    const struct header *header = write->region->header;
    const struct entry *current = write->state.current;
    if (LIKELY(LOAD_RELAXED(header->next_kill) <= last_kill) || PROBE_FIRES("broken.kill-ignored"))
        return false;
    return LOAD_RELAXED(header->next_flush) > last_kill || write->request->tags.len > 0 ||
           (current != NULL && current->tag_count > 0);
}

static enum step swap_in(struct write *write, uint64_t last_kill)
{
    struct own_ring *ring = write->ring;
    const struct entry *entry = &write->effect->entry;
    uint64_t size = entry_size(entry);
    uint64_t bytes = round_up(sizeof(struct buffered_head) + size, CACHE_LINE);
    uint64_t position;
    if (size > MOST_BUFFERED || !ring_reserve(ring, write->region, bytes, &position))
        return STEP_SOCKET;

    uint8_t *body = ring_bytes(ring, position) + sizeof(struct buffered_head);
    uint64_t word =
        slot_filter_bit(write->name.hash) | ring->index << SLOT_RING_SHIFT | position / CACHE_LINE;
    entry_encode(write->region, entry, body);
    struct buffered_head head = {
        .body_checksum = hash_bytes((struct bytes){body, size}, 0),
        .hash = write->name.hash,
        .version = entry->version,
        .seen = last_kill,
        .overtakes = write->overtakes,
    };
    for (size_t i = 0; i < MOST_OTHERS; i++) {
        head.others[i] = write->others[i];
        word |= write->others[i] & SLOT_FILTER;
    }
    head.checksum = buffered_head_checksum(&head, word);
    memcpy(ring_bytes(ring, position), &head, sizeof head);

    PROBE("buffer.appended");
    _Atomic uint64_t *slot = buffer_slot(ring->slots, write->slot);
    if (PROBE_FIRES("broken.stored-without-swap"))
        atomic_store(slot, word);
    else if (!atomic_compare_exchange_strong(slot, &write->word, word))
        return STEP_AGAIN;
    PROBE("buffer.swapped");
    ring_advance(ring, position + bytes);
    ring->last_version = write->state.version;
    return STEP_DONE;
}

/* As swap_in(), within a dict's budget: see store/budget.h. */
static enum step swap_into_dict(struct write *write, uint64_t last_kill)
{
    const struct entry *current = write->state.current;
    const struct entry *fresh = &write->effect->entry;
    uint64_t size = entry_size(fresh);
    uint64_t before = current != NULL ? charge_of(entry_size(current)) : 0;
    uint64_t after = write->request->op != OP_DELETE ? charge_of(size) : 0;
    if (type_has_parts(fresh->type) || size > write->region->shape.record_limit)
        return STEP_SOCKET;
    if (after > before + write->claimed) {
        if (!budget_claim(write->region, after - before - write->claimed))
            return STEP_SOCKET;
        write->claimed = after - before;
    }
    return swap_in(write, last_kill);
}

/* Pairs with the fence in drain_fence. On x86 the exchange is a fence, and the cheaper one. */
static void announce(const struct own_ring *ring, uint64_t slot)
{
    atomic_exchange(&ring->shared->writing, slot + 1);
#if !defined(__x86_64__) && !defined(__i386__)
    atomic_thread_fence(memory_order_seq_cst);
#endif
}

static enum step try_once(struct write *write)
{
    const struct request *request = write->request;
    uint8_t *slots = write->ring->slots;
    write->word = LOAD_ACQUIRE(*buffer_slot(slots, write->slot));
    if (write->word & SLOT_FROZEN)
        return STEP_PAUSE;
    /* After the slot: the primary changes that whenever it clears the bit. */
    uint64_t bit = UINT64_C(1) << write->slot % 64;
    if (!(LOAD_RELAXED(*buffer_summary(slots, write->slot)) & bit))
        atomic_fetch_or(buffer_summary(slots, write->slot), bit);
    PROBE("buffer.slot-seen");

    uint64_t last_kill = LOAD_ACQUIRE(write->region->header->last_kill);
    write->overtakes = request->op == OP_DICT ? request->condition != LARDER_DICT_EXPIRE
                                              : request->op != OP_TOUCH && request->op != OP_LIMIT;
    enum step step = read_state(write, last_kill);
    if (step != STEP_DONE)
        return step;
    work_out(write);
    /* The primary has the sentence for this. */
    if (write->effect->outcome.status == LARDER_TOO_LARGE)
        return STEP_SOCKET;
    if (!write->effect->stores)
        return is_unchanged(write) ? STEP_DONE : STEP_AGAIN;
    if (races_with_kill(write, last_kill))
        return STEP_PAUSE;
    return write->region->shape.budget != 0 ? swap_into_dict(write, last_kill)
                                            : swap_in(write, last_kill);
}

/* ---- Which way ------------------------------------------------------------------------------ */

static bool can_be_buffered(const struct view *view, const struct request *request)
{
    if (request->op == OP_DICT)
        return request->condition <= LARDER_DICT_EXPIRE && request->value.len < MOST_BUFFERED &&
               view->region.shape.budget != 0;
    if (request->op == OP_SET)
        return !(request->flags & LARDER_SET_NO_EVICT) && request->value.len < MOST_BUFFERED;
    return request->idempotency_key.len == 0 &&
           (request->op == OP_INCR || request->op == OP_LIMIT || request->op == OP_DELETE ||
            request->op == OP_TOUCH);
}

/* Buffered writes alone would never find out that there is a primary to start. */
NOINLINE static bool has_lost_primary(struct link *link, int64_t now)
{
    if (link->settings->options.start == LARDER_START_NONE || now < link->look_at)
        return false;
    link->look_at = now + PRIMARY_LOOK_MS;
    exchange_pump(link, AS_READER);
    /* One that is only stopped still has its directory, and would not answer. */
    return link->connection.state != LINK_UP && !launch_finds_primary(link->settings->path);
}

static bool may_buffer(struct link *link)
{
    struct view *view = &link->view;
    int64_t now;
    /* This handle's earlier changes come first, even one that it has given up on too late. */
    uint64_t late = link->settings->late_change;
    if (queue_count(&link->queue) > 0 ||
        (late != 0 && withdrawal_is_late(&view->region, (uint32_t)late - 1)))
        return false;
    if (UNLIKELY(late != 0))
        atomic_compare_exchange_strong(&link->settings->late_change, &late, 0);
    return follow_enter(link, &now) &&
           (LIKELY(view_is_leased(view, now)) || !has_lost_primary(link, now)) &&
           view->ring.shared != NULL;
}

/* Most requests are for the namespace of the link's latest handle, which has the seed at hand. */
static uint64_t seed_of(const struct link *link, struct bytes ns)
{
    const larder *latest = LIST_FIRST(&link->handles);
    return latest != NULL && latest->ns.data == ns.data ? latest->ns_seed
                                                        : namespace_seed(&link->view.region, ns);
}

NOINLINE FLATTEN bool buffered_change(struct link *link, const struct request *request,
                                      struct effect *effect)
{
    struct view *view = &link->view;
    if (link->settings->options.writes != LARDER_WRITES_BUFFERED ||
        !can_be_buffered(view, request) || !may_buffer(link))
        return false;
    struct write write;
    write.request = request;
    write.region = &view->region;
    write.disk_index = &view->disk_index;
    write.ring = &view->ring;
    write.effect = effect;
    write.claimed = 0;
    write.name = name_make(KIND_ENTRY, request->ns, seed_of(link, request->ns), request->key);
    write.slot = buffer_slot_of(&view->region, write.name.hash);
    __builtin_prefetch(buffer_slot(view->ring.slots, write.slot), 1);
    if (!is_blind(request))
        bucket_prefetch(&view->region, write.name.hash);

    announce(&view->ring, write.slot);
    enum step step;
    for (unsigned tries = 0;
         (step = try_once(&write)) != STEP_DONE && step != STEP_SOCKET && tries < MOST_TRIES;
         tries++) {
        if (step == STEP_PAUSE) {
            pause_briefly();
            tries += TRIES_A_PAUSE;
        } else if (tries < MOST_BACKOFFS) {
            for (unsigned left = FIRST_BACKOFF << min_u64(tries, MOST_DOUBLINGS); left > 0; left--)
                pause_briefly();
        }
    }
    STORE_RELEASE(view->ring.shared->writing, 0);

    /* An answer that wrote nothing may have been worked out from a region that was being freed. */
    bool is_done = step == STEP_DONE && (effect->stores || !view_is_retired(view));
    if (is_done && effect->stores && effect->outcome.status != LARDER_MISS)
        STORE_RELAXED(view->counters->buffered_writes,
                      LOAD_RELAXED(view->counters->buffered_writes) + 1);
    if (UNLIKELY(ring_wants_draining(&view->ring, &view->region)))
        exchange_notify(link, &(struct request){OP_DRAIN});
    return is_done;
}

larder_status buffered_call(struct link *link, struct request *request, struct answer *answer)
{
    struct effect effect;
    if (!buffered_change(link, request, &effect))
        return exchange_call(link, request, answer);
    answer->status = (larder_status)effect.outcome.status;
    answer->value = effect.outcome.value;
    if (UNLIKELY(answer->status != LARDER_OK))
        queue_report(&link->queue, request, FOR_CALLER, answer, effect.outcome);
    return answer->status;
}

larder_status buffered_queue(struct link *link, struct request *request, enum audience audience,
                             void *target)
{
    struct effect effect;
    bool completes = audience == FOR_LATER && target != NULL;
    if ((completes && !queue_reserve_completion(&link->queue)) ||
        !buffered_change(link, request, &effect))
        return exchange_queue(link, request, audience, target);
    queue_report(&link->queue, request, audience, target, effect.outcome);
    return LARDER_OK;
}
