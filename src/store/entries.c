/* effect.c says what each change means. Here it is given room and committed. */
#include "store/entries.h"

#include "store/commit.h"
#include "store/idempotency.h"
#include "store/index.h"
#include "store/log.h"
#include "store/reclaim.h"

static struct demand demand_of(uint64_t size, const struct held *current, bool with_idempotency_key)
{
    if (current != NULL && current->slot == NO_SLOT)
        current = NULL;
    return (struct demand){
        .bytes = size + (with_idempotency_key ? IDEMPOTENCY_SIZE : 0),
        .records = (uint64_t)(current == NULL) + with_idempotency_key,
        .new_entry = current == NULL,
        .replaced = current,
    };
}

static struct key_state state_of(struct store *store, const struct held *current)
{
    return (struct key_state){&store->region.shape, current != NULL ? &current->entry : NULL,
                              store->now, store_next_version(store)};
}

void entries_follow(const struct store *store, struct entry *entry, const struct held *current)
{
    struct held moved;
    if (current == NULL || current->slot == NO_SLOT ||
        entry->name.key.data != current->entry.name.key.data)
        return;
    index_hold(store, current->slot, &moved);
    entry->name.ns = moved.entry.name.ns;
    entry->name.key = moved.entry.name.key;
    entry->tags = moved.entry.tags;
    if (entry->value.data == current->entry.value.data)
        entry->value = moved.entry.value;
}

/* `idempotency record` may be NULL. */
static larder_status apply(struct store *store, struct effect *effect, const struct held *current,
                           const struct idempotency *idempotency)
{
    struct demand demand = {.bytes = IDEMPOTENCY_SIZE, .records = 1};
    if (effect->stores)
        demand = demand_of(entry_size(&effect->entry), current, idempotency != NULL);
    if (idempotency != NULL)
        idempotency_make_room(store);
    if (effect->stores || idempotency != NULL)
        TRY(reclaim_room(store, &demand));
    /* The idempotency record first: a worker that sees a ledger full must also see who filled it.
     */
    if (idempotency != NULL)
        idempotency_stage(store, idempotency, &effect->outcome);
    if (effect->stores) {
        entries_follow(store, &effect->entry, current);
        log_stage(store, &effect->entry);
        store->counters.writes++;
    }
    return store_commit(store, (larder_status)effect->outcome.status, effect->outcome.value);
}

larder_status entries_set(struct store *store, const struct assignment *set,
                          const struct held *current)
{
    struct key_state state = state_of(store, current);
    struct effect effect;
    effect_of_set(&state, set, &effect);
    return apply(store, &effect, current, NULL);
}

bool entries_set_would_evict(struct store *store, const struct assignment *set,
                             const struct held *current)
{
    struct key_state state = state_of(store, current);
    struct demand demand = demand_of(entry_size_at_most(&set->entry), current, false);
    struct effect effect;
    effect_of_set(&state, set, &effect);
    return effect.stores && reclaim_would_evict(store, &demand);
}

larder_status entries_fill(struct store *store, const struct entry *entry, int64_t ttl_ms,
                           const struct held *current)
{
    struct key_state state = state_of(store, current);
    struct effect effect;
    state.now = entry->stored;
    effect_of_set(&state, &(struct assignment){*entry, ttl_ms, IF_ANY}, &effect);
    effect.outcome.value = (int64_t)state.version;
    return apply(store, &effect, current, NULL);
}

larder_status entries_touch(struct store *store, int64_t ttl_ms, const struct held *current)
{
    struct key_state state = state_of(store, current);
    struct effect effect;
    effect_of_touch(&state, ttl_ms, &effect);
    return apply(store, &effect, current, NULL);
}

larder_status entries_delete(struct store *store, const struct held *current)
{
    if (current == NULL)
        return store_commit(store, LARDER_MISS, 0);
    store->counters.writes++;
    return store_commit_removal(store, &current->entry.name);
}

larder_status entries_incr(struct store *store, const struct increment *increment,
                           const struct held *current)
{
    bool keyed = increment->idempotency_key.len > 0;
    struct idempotency idempotency;
    struct effect effect;
    if (keyed && idempotency_recall(store, &increment->name, increment->idempotency_key,
                                    &idempotency, &effect.outcome))
        return store_commit(store, (larder_status)effect.outcome.status, effect.outcome.value);
    struct key_state state = state_of(store, current);
    effect_of_incr(&state, increment, &effect);
    return apply(store, &effect, current, keyed ? &idempotency : NULL);
}

larder_status entries_limit(struct store *store, const struct admission *admission,
                            const struct held *current)
{
    bool keyed = admission->idempotency_key.len > 0;
    struct idempotency idempotency;
    struct outcome first;
    struct admission asked = *admission;
    bool is_replay = keyed && idempotency_recall(store, &asked.name, asked.idempotency_key,
                                                 &idempotency, &first);
    if (is_replay)
        asked.cost = 0;

    struct key_state state = state_of(store, current);
    struct effect effect;
    effect_of_limit(&state, &asked, &effect);
    bool is_admitted = effect.outcome.status == LARDER_OK;
    /* A replay repeats its first answer, unless the limit has been lowered below that. */
    if (is_replay && is_admitted && (uint64_t)first.value >> 1 < asked.rule.capacity)
        effect.outcome.value = first.value;
    return apply(store, &effect, current, keyed && !is_replay && is_admitted ? &idempotency : NULL);
}
