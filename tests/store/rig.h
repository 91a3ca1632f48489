/* A store in this process, with no primary around it. */
#ifndef TESTS_STORE_RIG_H
#define TESTS_STORE_RIG_H

#include "server/memory.h"
#include "store/store.h"
#include "support/fixture.h"

struct rig {
    struct memory memory;
    struct store store;
};

void rig_open(struct rig *rig, const larder_config *config, uint64_t seed);
void rig_close(struct rig *rig);

/* Starts a change to that key, and gives its live entry or NULL. */
const struct held *rig_begin(struct rig *rig, const struct name *name, struct held *held);

/* Stores an entry with no TTL in the default namespace. */
void rig_set(struct rig *rig, const char *key, struct bytes value);

larder_status rig_audit(const struct rig *rig, struct error *error);
void rig_check(const struct rig *rig);

#endif
