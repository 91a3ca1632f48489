/* Redis as a layer. An entry is a hash of three fields: its tags, its facts and its value. */
#include <bsd/stdlib.h>
#include <endian.h>
#include <pthread.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "redis/client.h"
#include "redis/host_state.h"

#define FACTS_VERSION 1

/* Everything in Redis expires, so that what it evicts leaves no bookkeeping behind for good. */
#define MOST_LIFETIME_MS LARDER_MAX_DURATION_MS

/* One write in so many checks twice the memberships that they have added, so most stay live. */
#define WRITES_A_PRUNING 32

/* Little-endian words. */
enum fact {
    FACT_VERSION,
    FACT_STORED,
    FACT_EXPIRES,
    FACT_TRAITS,
    FACT_VALUE_LEN,
    FACT_VALUE_HASH,
    FACT_CHECKSUM, /* of the facts before it, the tags and the key */
    FACT_COUNT
};

enum {
    TICKET_EPOCH,
    TICKET_NUMBER,
    TICKET_NONCE
};

static uint64_t checksum_of(const uint64_t *facts, const larder_place *place, const char *tags,
                            size_t tags_len)
{
    uint64_t sum = XXH3_64bits(facts, FACT_CHECKSUM * sizeof *facts);
    return XXH3_64bits_withSeed(tags, tags_len,
                                XXH3_64bits_withSeed(place->key, place->key_len, sum));
}

/* For a call that may lead to an entry on this host, which the relay then has to look after. */
static larder_status begin_to_cache(struct visit *visit, const larder_place *place)
{
    host_state_want(place->cache, place->ns);
    return visit_begin(visit, place->self, place->cache, place->ns);
}

/* ---- Reading -------------------------------------------------------------------------------- */

struct kept_tags {
    const char *items[LARDER_MAX_TAGS];
    char bytes[];
};

static pthread_key_t kept_key;
static bool has_kept_key;

static void make_kept_key(void)
{
    has_kept_key = pthread_key_create(&kept_key, free) == 0;
}

/* They last until this thread's next read. */
static larder_status keep_tags(const redisReply *joined, larder_metadata *metadata)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_kept_key);
    if (joined->len == 0)
        return LARDER_OK;
    void *old = has_kept_key ? pthread_getspecific(kept_key) : NULL;
    struct kept_tags *kept = has_kept_key ? malloc(sizeof *kept + joined->len + 1) : NULL;
    if (kept == NULL || pthread_setspecific(kept_key, kept) != 0) {
        free(kept);
        return LARDER_NO_MEMORY;
    }
    free(old);
    memcpy(kept->bytes, joined->str, joined->len + 1);
    metadata->tags = kept->items;
    for (size_t at = 0; at < joined->len; at += strlen(kept->bytes + at) + 1) {
        if (metadata->tag_count == LARDER_MAX_TAGS ||
            strlen(kept->bytes + at) - 1 >= LARDER_MAX_TAG_LEN)
            return LARDER_CORRUPT;
        kept->items[metadata->tag_count++] = kept->bytes + at;
    }
    return LARDER_OK;
}

static larder_status decode(const larder_place *place, const redisReply *reply,
                            larder_metadata *metadata, void **value)
{
    const redisReply *tags = element_of(reply, 0, REDIS_REPLY_STRING);
    const redisReply *packed = element_of(reply, 1, REDIS_REPLY_STRING);
    const redisReply *bytes = element_of(reply, 2, REDIS_REPLY_STRING);
    uint64_t facts[FACT_COUNT];
    if (tags == NULL || packed == NULL || packed->len != sizeof facts)
        return LARDER_CORRUPT;
    memcpy(facts, packed->str, sizeof facts);
    if (le64toh(facts[FACT_VERSION]) != FACTS_VERSION ||
        le64toh(facts[FACT_CHECKSUM]) != checksum_of(facts, place, tags->str, tags->len))
        return LARDER_CORRUPT;

    *metadata = (larder_metadata){
        .value_len = le64toh(facts[FACT_VALUE_LEN]),
        .stored_at_ms = (int64_t)le64toh(facts[FACT_STORED]),
        .expires_at_ms = (int64_t)le64toh(facts[FACT_EXPIRES]),
        .traits = (uint32_t)le64toh(facts[FACT_TRAITS]),
    };
    PASS(keep_tags(tags, metadata));
    if (value == NULL)
        return LARDER_OK;
    if (bytes == NULL || bytes->len != metadata->value_len ||
        XXH3_64bits(bytes->str, bytes->len) != le64toh(facts[FACT_VALUE_HASH]))
        return LARDER_CORRUPT;
    if ((*value = malloc(bytes->len + 1)) == NULL)
        return LARDER_NO_MEMORY;
    memcpy(*value, bytes->str, bytes->len);
    return LARDER_OK;
}

static struct request *begin_on_key(struct visit *visit, const larder_place *place,
                                    const char *kind)
{
    struct request *request = visit_request(visit, SCRIPT_SPACE);
    request_key(request, place->key != NULL ? kind : "prewarm", place->key, place->key_len);
    return request;
}

static larder_status ask(struct visit *visit, const larder_place *place, larder_metadata *metadata,
                         void **value)
{
    PASS(begin_to_cache(visit, place));
    struct request *request = begin_on_key(visit, place, "e:");
    request_operation(request, "read");
    command_add_number(&request->command, value != NULL);
    PASS(visit_send(visit, TYPE(ARRAY) | TYPE(NIL)));
    return visit->reply->type == REDIS_REPLY_NIL ? LARDER_MISS
                                                 : decode(place, visit->reply, metadata, value);
}

static larder_status read_entry(const larder_place *place, larder_metadata *metadata, void **value)
{
    struct visit visit;
    return visit_end(&visit, ask(&visit, place, metadata, value));
}

static larder_status probe_entry(const larder_place *place, larder_metadata *metadata)
{
    return read_entry(place, metadata, NULL);
}

/* ---- Writing -------------------------------------------------------------------------------- */

static int64_t time_left(const larder_place *place, const larder_metadata *metadata)
{
    int64_t now = place->cache != NULL ? larder_now(place->cache) : metadata->stored_at_ms;
    int64_t left = metadata->expires_at_ms - now;
    return left < 1 ? 1 : left < MOST_LIFETIME_MS ? left : MOST_LIFETIME_MS;
}

static larder_status put(struct visit *visit, const larder_place *place,
                         const larder_metadata *metadata, const void *value)
{
    const larder_ticket *ticket = place->ticket != NULL ? place->ticket : &(larder_ticket){0};
    PASS(begin_to_cache(visit, place));
    struct request *request = begin_on_key(visit, place, "e:");
    struct command *command = &request->command;
    request_change(request, "write");
    command_add_number(command, (int64_t)ticket->words[TICKET_EPOCH]);
    command_add_number(command, (int64_t)ticket->words[TICKET_NUMBER]);
    command_add_number(command, time_left(place, metadata));
    command_add_tags(command, metadata->tags, metadata->tag_count);

    uint64_t facts[FACT_COUNT] = {
        [FACT_VERSION] = htole64(FACTS_VERSION),
        [FACT_STORED] = htole64((uint64_t)metadata->stored_at_ms),
        [FACT_EXPIRES] = htole64((uint64_t)metadata->expires_at_ms),
        [FACT_TRAITS] = htole64(metadata->traits),
        [FACT_VALUE_LEN] = htole64(metadata->value_len),
        [FACT_VALUE_HASH] = htole64(XXH3_64bits(value, metadata->value_len)),
    };
    if (!command->is_spoilt)
        facts[FACT_CHECKSUM] = htole64(checksum_of(facts, place, command->words[command->count - 1],
                                                   command->lens[command->count - 1]));
    command_add(command, facts, sizeof facts);
    command_add(command, value, metadata->value_len);
    PASS(visit_send(visit, TYPE(INTEGER)));
    if (visit->reply->integer == 0)
        return LARDER_CHANGED;
    if (arc4random_uniform(WRITES_A_PRUNING) == 0)
        change_prune(visit, (metadata->tag_count + 1) * 2 * WRITES_A_PRUNING);
    return LARDER_OK;
}

static larder_status write_entry(const larder_place *place, const larder_metadata *metadata,
                                 const void *value)
{
    struct visit visit;
    /* With no ticket there is no telling what has changed since the load began. */
    if (place->ticket != NULL && place->ticket->words[TICKET_EPOCH] == 0)
        return LARDER_OK;
    return visit_end(&visit, put(&visit, place, metadata, value));
}

static larder_status discard(struct visit *visit, const larder_place *place)
{
    request_operation(begin_on_key(visit, place, "e:"), "discard");
    return visit_send(visit, TYPE(INTEGER));
}

static larder_status remove_entry(const larder_place *place)
{
    struct visit visit;
    larder_status status = visit_begin(&visit, place->self, place->cache, place->ns);
    if (status == LARDER_OK)
        status = place->ticket != NULL ? discard(&visit, place)
                                       : change_delete(&visit, place->key, place->key_len);
    return visit_end(&visit, status);
}

static larder_status clear_entries(const larder_place *place)
{
    struct visit visit;
    larder_status status = visit_begin(&visit, place->self, place->cache, place->ns);
    return visit_end(&visit, status == LARDER_OK ? change_flush(&visit, "", 0) : status);
}

static larder_status invalidate_tags(const larder_place *place, const char *const *tags,
                                     size_t tag_count, uint64_t *removed)
{
    struct visit visit;
    larder_status status = visit_begin(&visit, place->self, place->cache, place->ns);
    return visit_end(
        &visit, status == LARDER_OK ? change_invalidate(&visit, tags, tag_count, removed) : status);
}

/* ---- Loads ---------------------------------------------------------------------------------- */

/*
 * A lock's owner is "CLIENT:EPOCH:NONCE", and keeps that connection open. So the server knows at
 * once when it has died, and only a lost host has to be waited out.
 */
static larder_status check_owner(struct visit *visit, const char *owner)
{
    struct command command = {0};
    if (owner[0] == '0')
        return LARDER_LOADING;
    command_add_text(&command, "CLIENT");
    command_add_text(&command, "LIST");
    command_add_text(&command, "ID");
    command_add(&command, owner, strcspn(owner, ":"));
    PASS(visit_call(visit, &command, TYPE(STRING) | TYPE(ERROR)));
    return visit->reply->type == REDIS_REPLY_STRING && visit->reply->len == 0 ? LARDER_OK
                                                                              : LARDER_LOADING;
}

static larder_status take_ticket(struct visit *visit, const larder_place *place, int64_t lock_ms,
                                 larder_ticket *ticket)
{
    char gone[64] = "";
    int64_t nonce = (int64_t)((uint64_t)arc4random() << 31 ^ arc4random());
    PASS(begin_to_cache(visit, place));
    for (;;) {
        struct request *request = begin_on_key(visit, place, "k:");
        request_operation(request, "begin");
        command_add_number(&request->command,
                           lock_ms < MOST_LIFETIME_MS ? lock_ms : MOST_LIFETIME_MS);
        command_add_number(&request->command, nonce);
        command_add_text(&request->command, gone);
        PASS(visit_send(visit, TYPE(ARRAY) | TYPE(STRING)));
        if (visit->reply->type == REDIS_REPLY_ARRAY)
            break;
        if (gone[0] != '\0' || visit->reply->len >= sizeof gone)
            return LARDER_LOADING;
        memcpy(gone, visit->reply->str, visit->reply->len + 1);
        PASS(check_owner(visit, gone));
    }

    const redisReply *epoch = element_of(visit->reply, 0, REDIS_REPLY_INTEGER);
    const redisReply *number = element_of(visit->reply, 1, REDIS_REPLY_INTEGER);
    if (epoch == NULL || number == NULL)
        return visit_confused(visit);
    *ticket =
        (larder_ticket){{(uint64_t)epoch->integer, (uint64_t)number->integer, (uint64_t)nonce}};
    return LARDER_OK;
}

static larder_status begin_load(const larder_place *place, int64_t lock_ms, larder_ticket *ticket)
{
    struct visit visit;
    return visit_end(&visit, take_ticket(&visit, place, lock_ms, ticket));
}

static void end_load(const larder_place *place)
{
    struct visit visit;
    larder_status status = visit_begin(&visit, place->self, place->cache, place->ns);
    if (status == LARDER_OK) {
        struct request *request = begin_on_key(&visit, place, "k:");
        request_operation(request, "unlock");
        command_add_number(&request->command, (int64_t)place->ticket->words[TICKET_NONCE]);
        status = visit_send(&visit, TYPE(INTEGER));
    }
    /* Hanging up gives the lock back too, as the owner's death would. */
    if (visit_end(&visit, status) != LARDER_OK)
        close_idle(place->self);
}

larder_layer layer_of(larder_redis *redis)
{
    return (larder_layer){
        .name = "redis",
        .self = redis,
        .probe = probe_entry,
        .read = read_entry,
        .write = write_entry,
        .remove = remove_entry,
        .clear = clear_entries,
        .invalidate = invalidate_tags,
        .flags = LARDER_LAYER_OPTIONAL,
        .begin = begin_load,
        .end = end_load,
    };
}
