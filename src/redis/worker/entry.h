/* An entry's form in Redis: its tags, its facts and its value. */
#ifndef REDIS_WORKER_ENTRY_H
#define REDIS_WORKER_ENTRY_H

#include <larder/layer.h>

#include "redis/net/command.h"
#include "redis/net/reply.h"

#define FACT_COUNT 7

/* Adds those three as words. The command borrows `facts` and `value`. */
void entry_encode(struct command *command, const larder_place *place,
                  const larder_metadata *metadata, const void *value, uint64_t facts[FACT_COUNT]);

/* From an array of the same, which needs no value if `value` is NULL. LARDER_CORRUPT if damaged. */
larder_status entry_decode(const larder_place *place, const redisReply *reply,
                           larder_metadata *metadata, void **value);

#endif
