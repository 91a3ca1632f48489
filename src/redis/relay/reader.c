#include "redis/relay/reader.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "redis/clock.h"
#include "redis/net/script.h"
#include "redis/relay/apply.h"

#define CHANGES_A_READ 512
#define READ_WAIT_MS 250
#define SLICES_A_READ 4
#define CHECKS_A_TIDYING 10 /* of one namespace */

struct reader reader_make(struct host *host, unsigned slot)
{
    return (struct reader){host, slot, {&host->router, NULL, &host->waiter}};
}

bool reader_has_list(const struct reader *reader)
{
    return reader->slot == slot_of(NULL);
}

bool reader_has(const struct reader *reader, const struct follower *follower)
{
    return !reader->host->is_sharded || follower->slot == reader->slot;
}

static bool fail_unexpected(struct reader *reader)
{
    return fail(&reader->link.failure, UNEXPECTED_REPLY);
}

/* ---- The list of namespaces ----------------------------------------------------------------- */

/* Adds those that are not known to be in it. `first` gets the list's first id. */
static bool announce_unlisted(struct reader *reader, char first[48])
{
    struct request request;
    struct positions *positions = &reader->host->positions;
    struct positions before = *positions;
    request_begin(&request, &reader->link, SCRIPT_ANNOUNCE, NULL);
    request_operation(&request, NULL);
    FOR_EACH_FOLLOWER (follower, &before) {
        if (!follower->is_listed)
            command_add_text(&request.command, follower->ns);
    }
    redisReply *reply = request_send(&request, TYPE(STRING));
    if (reply == NULL)
        return false;
    FOR_EACH_FOLLOWER (follower, &before)
        follower->is_listed = true;
    snprintf(first, 48, "%s", reply->str);
    freeReplyObject(reply);
    return true;
}

/* Whether the list still begins as it did, so that Redis has not been emptied. */
static bool compare_list(struct reader *reader, bool *is_same)
{
    struct command command = {0};
    *is_same = true;
    if (!reader_has_list(reader))
        return true;
    command_add_text(&command, "XRANGE");
    command_add_key(&command, reader->host->settings, NULL, "log", NULL, 0);
    command_add_texts(&command, WORDS("-", "+", "COUNT", "1"));
    redisReply *reply = link_call(&reader->link, reader->slot, &command, TYPE(ARRAY));
    command_free(&command);
    const redisReply *id =
        element_of(element_of(reply, 0, REDIS_REPLY_ARRAY), 0, REDIS_REPLY_STRING);
    bool is_read = reply != NULL;
    *is_same = id != NULL && strcmp(id->str, reader->listed_first) == 0;
    freeReplyObject(reply);
    return is_read;
}

static bool learn_namespaces(struct reader *reader, const redisReply *entries)
{
    for (size_t i = 0; i < entries->elements; i++) {
        struct message message;
        bool is_name = message_read(entries->element[i], &message) &&
                       strlen(message.subject->str) - 1 < LARDER_MAX_NAMESPACE_LEN;
        if (message.id == NULL)
            return fail_unexpected(reader);
        snprintf(reader->listed_last, sizeof reader->listed_last, "%s", message.id);
        if (!is_name)
            continue;
        struct follower *follower = positions_add(&reader->host->positions, message.subject->str,
                                                  (struct position){EPOCH_NEW});
        if (follower == NULL)
            return fail(&reader->link.failure, "out of memory");
        follower->is_listed = true;
    }
    reader->is_current = false;
    return true;
}

/* ---- Finding the place in each stream ------------------------------------------------------- */

struct state {
    struct position first; /* that the stream has, or else the next */
    struct position last;
    int64_t began_ms; /* the epoch, by monotonic_ms(), or a little earlier */
    bool is_renewed;  /* it replaced another */
    bool has_tombstones;
};

static redisReply *ask_removal(struct reader *reader, const char *ns, const char *operation)
{
    struct request request;
    request_begin(&request, &reader->link, SCRIPT_REMOVAL, ns);
    request_operation(&request, operation);
    return request_send(&request, TYPE(ARRAY));
}

static bool read_state(struct reader *reader, const char *ns, struct state *state)
{
    int64_t asked_ms = monotonic_ms();
    redisReply *reply = ask_removal(reader, ns, "state");
    if (reply == NULL)
        return false;
    const redisReply *epoch = element_of(reply, 0, REDIS_REPLY_INTEGER);
    const redisReply *number = element_of(reply, 1, REDIS_REPLY_INTEGER);
    const redisReply *oldest = element_of(reply, 2, REDIS_REPLY_STRING);
    const redisReply *age = element_of(reply, 3, REDIS_REPLY_INTEGER);
    const redisReply *renewed = element_of(reply, 4, REDIS_REPLY_INTEGER);
    const redisReply *tombstones = element_of(reply, 5, REDIS_REPLY_INTEGER);
    bool is_sound = epoch != NULL && number != NULL && oldest != NULL && age != NULL &&
                    renewed != NULL && tombstones != NULL;
    if (is_sound) {
        struct position last = {(uint64_t)epoch->integer, (uint64_t)number->integer};
        *state = (struct state){{last.epoch, last.number + 1},
                                last,
                                asked_ms - age->integer,
                                renewed->integer != 0,
                                tombstones->integer != 0};
        position_parse(oldest->str, &state->first);
    }
    freeReplyObject(reply);
    if (!is_sound)
        fail_unexpected(reader);
    return is_sound;
}

/* The host may have entries from an epoch that it never read. */
static void distrust_if_new(struct follower *follower)
{
    if (follower->position.epoch == EPOCH_NEW && !is_every_namespace(follower->ns))
        follower->position.epoch = EPOCH_LOST;
}

/* Other hosts may have loaded, from the new master, what this one then changed on the old. */
static bool make_up_for_deposed_master(struct reader *reader, struct follower *follower,
                                       const struct state *state)
{
    if (follower->deposed_until_ms > state->began_ms && !is_every_namespace(follower->ns)) {
        redisReply *reply = ask_removal(reader, follower->ns, "flush_entries");
        if (reply == NULL)
            return false;
        freeReplyObject(reply);
        if (!apply_flush(reader->host, follower->ns, &reader->link.failure))
            return false;
    }
    follower->deposed_until_ms = 0;
    return true;
}

static bool reconcile(struct reader *reader, struct follower *follower, const struct state *state)
{
    struct host *host = reader->host;
    struct position *own = &follower->position;
    bool is_same = true;
    if (own->epoch == EPOCH_NEW && !compare_list(reader, &is_same))
        return false;
    if (!is_same || state->is_renewed)
        distrust_if_new(follower);

    /* A restart of Redis is no reason to flush the namespaces that it never knew. */
    if (own->epoch == EPOCH_NEW ||
        (own->epoch != state->last.epoch && is_every_namespace(follower->ns))) {
        *own = (struct position){state->last.epoch, 0};
        host->positions.is_dirty = true;
    }
    const char *why = own->epoch != state->last.epoch || own->number > state->last.number
                          ? "Redis has lost changes, or may have"
                      : own->number + 1 < state->first.number
                          ? "its stream no longer goes back far enough"
                          : NULL;
    return why == NULL || apply_restart(host, follower, state->last, why, &reader->link.failure);
}

static bool sync_follower(struct reader *reader, struct follower *follower, struct state *state)
{
    follower->is_synced =
        read_state(reader, follower->ns, state) &&
        (follower->deposed_until_ms == 0 || make_up_for_deposed_master(reader, follower, state)) &&
        reconcile(reader, follower, state);
    return follower->is_synced;
}

static void unsync_all(struct reader *reader)
{
    FOR_EACH_FOLLOWER (follower, &reader->host->positions)
        follower->is_synced &= !reader_has(reader, follower);
}

static bool reach_slot(struct reader *reader)
{
    struct command command = {0};
    const char *ns = NULL;
    FOR_EACH_FOLLOWER (follower, &reader->host->positions)
        ns = reader_has(reader, follower) ? follower->ns : ns;
    command_add_text(&command, "EXISTS");
    command_add_key(&command, reader->host->settings, ns, "log", NULL, 0);
    redisReply *reply = link_call(&reader->link, reader->slot, &command, TYPE(INTEGER));
    bool is_reached = reply != NULL;
    freeReplyObject(reply);
    command_free(&command);
    return is_reached;
}

bool reader_begin(struct reader *reader)
{
    struct host *host = reader->host;
    bool has_list = reader_has_list(reader);
    /* A shard's reader starts as soon as its first namespace is known, and has missed nothing. */
    bool distrusts = has_list || reader->has_begun;
    FOR_EACH_FOLLOWER (follower, &host->positions)
        follower->is_listed &= !has_list;
    bool is_begun = has_list ? announce_unlisted(reader, reader->listed_first) : reach_slot(reader);
    snprintf(reader->listed_last, sizeof reader->listed_last, "0-0");
    reader->link.is_pinned = is_begun;
    reader->has_begun = true;
    reader->is_current = false;

    host_take_wanted(host);
    unsync_all(reader);
    FOR_EACH_FOLLOWER (follower, &host->positions) {
        if (distrusts && reader_has(reader, follower))
            distrust_if_new(follower);
    }
    host->is_sharded |= host->router.is_cluster;
    return is_begun;
}

void reader_end(struct reader *reader)
{
    sweep_abandon(&reader->sweep);
    link_release(&reader->link);
}

/* ---- Checking ------------------------------------------------------------------------------- */

/* NULL if it has no namespace. *round counts that one's turns. */
static struct follower *next_to_check(struct reader *reader, size_t *round)
{
    size_t count = 0;
    FOR_EACH_FOLLOWER (follower, &reader->host->positions)
        count += reader_has(reader, follower);
    if (count == 0)
        return NULL;
    *round = reader->checks / count + 1;
    size_t left = reader->checks++ % count;
    FOR_EACH_FOLLOWER (follower, &reader->host->positions) {
        if (reader_has(reader, follower) && left-- == 0)
            return follower;
    }
    return NULL;
}

/* A refusal costs only memory, which is no reason to cut the host off. */
static bool may_go_on_after_sweeping(struct reader *reader)
{
    return !link_was_refused(&reader->link, "") && !reader->link.is_moving &&
           connection_is_usable(reader->link.connection);
}

bool reader_check(struct reader *reader)
{
    bool is_same;
    size_t round;
    struct state state;
    if (!compare_list(reader, &is_same) || (!is_same && !reader_begin(reader)))
        return false;
    struct follower *follower = next_to_check(reader, &round);
    if (follower == NULL)
        return true;
    uint64_t epoch = follower->position.epoch;
    if (!sync_follower(reader, follower, &state))
        return false;
    /* What has happened to one namespace may have happened to all. */
    if (follower->position.epoch != epoch)
        unsync_all(reader);
    if (!sweep_has_ended(&reader->sweep) ||
        (!state.has_tombstones && round % CHECKS_A_TIDYING != 0))
        return true;
    reader->swept = follower;
    return sweep_take(&reader->sweep, &reader->link, ask_removal(reader, follower->ns, "tidy")) ||
           may_go_on_after_sweeping(reader);
}

/* ---- Reading -------------------------------------------------------------------------------- */

struct stream {
    struct follower *follower; /* NULL for the list of namespaces */
    const char *key;
    char after[48];
};

/* For free(). */
static struct stream *list_streams(const struct reader *reader, size_t *count)
{
    const struct positions *positions = &reader->host->positions;
    size_t most = 1;
    FOR_EACH_FOLLOWER (follower, positions)
        most++;
    struct stream *streams = calloc(most, sizeof *streams);
    if (streams == NULL)
        return NULL;
    *count = 0;
    if (reader_has_list(reader))
        memcpy(streams[(*count)++].after, reader->listed_last, sizeof reader->listed_last);
    FOR_EACH_FOLLOWER (follower, positions) {
        if (!reader_has(reader, follower) || !follower->is_synced)
            continue;
        struct stream *stream = &streams[(*count)++];
        stream->follower = follower;
        snprintf(stream->after, sizeof stream->after, "%" PRIu64 "-%" PRIu64,
                 follower->position.epoch, follower->position.number);
    }
    return streams;
}

static void write_read(const struct reader *reader, struct stream *streams, size_t count,
                       struct command *command)
{
    command_add_texts(command, WORDS("XREAD", "COUNT"));
    command_add_number(command, CHANGES_A_READ);
    if (reader->is_current && sweep_has_ended(&reader->sweep)) {
        command_add_text(command, "BLOCK");
        command_add_number(command, command->blocks_ms = READ_WAIT_MS);
    }
    command_add_text(command, "STREAMS");
    for (struct stream *stream = streams; stream < streams + count; stream++) {
        command_add_key(command, reader->host->settings,
                        stream->follower != NULL ? stream->follower->ns : NULL, "log", NULL, 0);
        stream->key = command->is_spoilt ? "" : command->words[command->count - 1];
    }
    for (size_t i = 0; i < count; i++)
        command_add_text(command, streams[i].after);
}

static bool take_stream(struct reader *reader, const redisReply *news, const struct stream *streams,
                        size_t count)
{
    const redisReply *key = element_of(news, 0, REDIS_REPLY_STRING);
    const redisReply *entries = element_of(news, 1, REDIS_REPLY_ARRAY);
    for (size_t i = 0; key != NULL && entries != NULL && i < count; i++) {
        if (strcmp(streams[i].key, key->str) != 0)
            continue;
        reader->is_current &= entries->elements < CHANGES_A_READ;
        return streams[i].follower == NULL ? learn_namespaces(reader, entries)
                                           : apply_changes(reader->host, streams[i].follower,
                                                           entries, &reader->link.failure);
    }
    return fail_unexpected(reader);
}

static bool prepare_to_read(struct reader *reader)
{
    struct state state;
    char first[48];
    bool has_unlisted = false;
    FOR_EACH_FOLLOWER (follower, &reader->host->positions) {
        if (reader_has(reader, follower) && !follower->is_synced &&
            !sync_follower(reader, follower, &state))
            return false;
        has_unlisted |= !follower->is_listed;
    }
    if (has_unlisted && reader_has_list(reader) && !announce_unlisted(reader, first))
        return false;
    for (int i = 0; i < SLICES_A_READ && !sweep_has_ended(&reader->sweep); i++) {
        if (!sweep_step(&reader->sweep, &reader->link, reader->swept->ns, false))
            return may_go_on_after_sweeping(reader);
    }
    return true;
}

bool reader_read(struct reader *reader)
{
    size_t count;
    if (!prepare_to_read(reader))
        return false;
    struct stream *streams = list_streams(reader, &count);
    if (streams == NULL)
        return fail(&reader->link.failure, "out of memory");
    struct command command = {0};
    write_read(reader, streams, count, &command);
    redisReply *reply = link_call(&reader->link, reader->slot, &command, TYPE(ARRAY) | TYPE(NIL));

    bool is_read = reply != NULL;
    reader->is_current = is_read;
    for (size_t i = 0; is_read && reply->type == REDIS_REPLY_ARRAY && i < reply->elements; i++)
        is_read = take_stream(reader, reply->element[i], streams, count);
    freeReplyObject(reply);
    command_free(&command);
    free(streams);
    return is_read;
}
