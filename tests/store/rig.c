#include "rig.h"

#include "base/fork.h"
#include "base/random.h"
#include "store/check.h"
#include "store/commit.h"
#include "store/entries.h"
#include "store/records.h"
#include "store/setup.h"

void rig_open(struct rig *rig, const larder_config *config, uint64_t seed)
{
    struct plan plan;
    struct error error;
    check(fork_watch());
    assert_ok(plan_make(&plan, config, &error));
    struct header header = layout_header(&plan.shape, seed, clock_wall_ms() - clock_monotonic_ms());
    header.id = random_id();
    assert_ok(memory_create(&rig->memory, &header, sandbox_root, sandbox_cache, &(struct logger){0},
                            &error));
    check(store_init(&rig->store, &rig->memory.region, &plan));
}

void rig_close(struct rig *rig)
{
    store_free(&rig->store);
    memory_unlink(&rig->memory);
    memory_close(&rig->memory);
}

const struct held *rig_begin(struct rig *rig, const struct name *name, struct held *held)
{
    store_begin(&rig->store, NO_SESSION, 0);
    return store_find(&rig->store, name, held) ? held : NULL;
}

void rig_set(struct rig *rig, const char *key, struct bytes value)
{
    struct entry entry = {
        .name = name_of(&rig->store.region, KIND_ENTRY, bytes_of(""), bytes_of(key)),
        .value = value,
    };
    struct held held;
    assert_ok(
        entries_set(&rig->store, &(struct assignment){entry}, rig_begin(rig, &entry.name, &held)));
}

larder_status rig_audit(const struct rig *rig, struct error *error)
{
    for (struct audit audit = {0}; !audit.finished;)
        TRY(store_audit(&rig->store, &audit, error));
    return LARDER_OK;
}

void rig_check(const struct rig *rig)
{
    struct error error;
    check(rig_audit(rig, &error) == LARDER_OK, "%s", error.text);
}
