#include "store/write_buffer.h"

#include "store/liveness.h"
#include "store/reader.h"

/* A look fails only if a whole ring goes by meanwhile, so this many in a row are noise. */
#define MOST_LOOKS 1000

/* Where the record is, and how much of its ring follows. NULL if no slot may name that place. */
static const uint8_t *locate(const struct region *region, uint64_t word, uint64_t *room)
{
    uint64_t index = (word & SLOT_PLACE) >> SLOT_RING_SHIFT;
    uint64_t position = word * CACHE_LINE % LAST_RING_POSITION;
    /* To read a ring that has not been allocated would allocate it. */
    if (index >=
        min_u64(LOAD_RELAXED(region->header->rings_allocated), layout_ring_count(&region->shape)))
        return NULL;
    struct ring_extent ring = ring_extent(&region->shape, index);
    uint64_t offset = position & (ring.size - 1);
    *room = ring.size - offset;
    if (position - LOAD_RELAXED(region->ring_tails[index]) >= ring.size ||
        *room < (size_t)2 * CACHE_LINE)
        return NULL;
    return region->buffer + ring.offset + offset;
}

/* Copies bytes that another thread may be overwriting; the checksum decides. */
__attribute__((no_sanitize("thread"))) static void copy_out(void *to, const void *from, size_t len)
{
    memcpy(to, from, len);
    atomic_signal_fence(memory_order_seq_cst);
}

bool buffered_read_head(const struct region *region, uint64_t slot, uint64_t word,
                        struct buffered *record)
{
    uint64_t room;
    const uint8_t *shared = locate(region, word, &room);
    if (shared == NULL)
        return false;
    __builtin_prefetch(shared + CACHE_LINE);
    record->word = word;
    copy_out(&record->head, shared, sizeof record->head);
    return record->head.checksum == buffered_head_checksum(&record->head, word) &&
           buffer_slot_of(region, record->head.hash) == slot;
}

bool buffered_read_body(const struct region *region, struct buffered *record)
{
    uint64_t room;
    const uint8_t *shared = locate(region, record->word, &room);
    if (shared == NULL)
        return false;
    shared += sizeof record->head;
    uint64_t size = entry_decode(shared, &record->entry);
    if (size > min_u64(sizeof record->body, room - sizeof record->head))
        return false;
    copy_out(record->body, shared, size);
    if (hash_bytes((struct bytes){record->body, size}, 0) != record->head.body_checksum ||
        entry_decode(record->body, &record->entry) != size)
        return false;
    record->entry.name.hash = record->head.hash;
    return true;
}

bool buffered_peek_hash(const struct region *region, uint64_t word, uint64_t *hash)
{
    uint64_t room;
    const uint8_t *shared = locate(region, word, &room);
    if (shared != NULL)
        copy_out(hash, shared + offsetof(struct buffered_head, hash), sizeof *hash);
    return shared != NULL;
}

enum search buffered_search(const struct region *region, uint64_t hash, uint64_t word,
                            struct buffered *record, uint64_t others[MOST_OTHERS + 1])
{
    uint64_t slot = buffer_slot_of(region, hash);
    memset(others, 0, (MOST_OTHERS + 1) * sizeof *others);
    if (!(word & SLOT_FILTER))
        return SEARCH_ABSENT;
    if (!buffered_read_head(region, slot, word, record))
        return SEARCH_FAILED;
    memcpy(others, record->head.others, sizeof record->head.others);
    if (record->head.hash == hash)
        return SEARCH_FOUND;

    uint64_t newest = (word & SLOT_PLACE) | slot_filter_bit(record->head.hash);
    size_t count = 0;
    for (; count < MOST_OTHERS && others[count] != 0; count++) {
        if (!(others[count] & slot_filter_bit(hash)))
            continue;
        if (!buffered_read_head(region, slot, others[count], record))
            return SEARCH_FAILED;
        if (record->head.hash == hash) {
            others[count] = newest;
            return SEARCH_FOUND;
        }
    }
    others[count] = newest;
    return SEARCH_ABSENT;
}

bool buffered_is_killed(const struct region *region, const struct buffered *record, uint64_t upto)
{
    if (upto <= record->head.seen)
        return false;
    struct entry as_seen = record->entry;
    as_seen.version = record->head.seen;
    return liveness_killed(region, &as_seen, &(struct stamp_range){.upto = upto});
}

enum buffered_state buffered_find(const struct region *region, const struct name *name, int64_t now,
                                  struct buffered *record, uint64_t *word)
{
    uint64_t others[MOST_OTHERS + 1];
    for (unsigned looks = 0; looks < MOST_LOOKS; looks++) {
        *word = buffer_word(region, name->hash);
        if (!buffer_may_hold(*word, name->hash) || name->kind != KIND_ENTRY)
            return BUFFERED_NOTHING;
        PROBE("buffer.slot-loaded");
        enum search search = buffered_search(region, name->hash, *word, record, others);
        if (search == SEARCH_ABSENT)
            return BUFFERED_NOTHING;

        enum buffered_state state = BUFFERED_NOTHING;
        if (search == SEARCH_FOUND && buffered_read_body(region, record)) {
            if (!name_matches(region, name, &record->entry.name))
                return BUFFERED_NOTHING;
            if (now >= record->entry.expires)
                return BUFFERED_GONE;
            uint64_t last_kill = LOAD_ACQUIRE(region->header->last_kill);
            if (last_kill <= record->head.seen)
                return BUFFERED_LIVE;
            state = buffered_is_killed(region, record, last_kill) ? BUFFERED_GONE : BUFFERED_LIVE;
        }
        /* As in reader_find, what the stamps say counts only if the record is still in place. */
        atomic_thread_fence(memory_order_acquire);
        if (buffer_word(region, name->hash) == *word)
            return state;
    }
    return BUFFERED_GONE;
}

/* False if the slot changed in a way that hid one of its records. */
static bool collect_slot(const struct region *region, uint64_t slot, uint64_t word,
                         uint64_t hashes[MOST_OTHERS + 1], size_t *count)
{
    struct buffered record;
    uint64_t words[MOST_OTHERS + 1] = {word};
    for (*count = 0; *count <= MOST_OTHERS && (words[*count] & SLOT_FILTER); ++*count) {
        if (!buffered_read_head(region, slot, words[*count], &record))
            return LOAD_ACQUIRE(*buffer_slot(region->buffer, slot)) == word;
        if (*count == 0)
            memcpy(words + 1, record.head.others, sizeof record.head.others);
        hashes[*count] = record.head.hash;
    }
    return true;
}

bool buffered_collect(const struct region *region, uint64_t first, uint64_t last,
                      struct buffer *hashes)
{
    if (!LOAD_ACQUIRE(region->header->is_buffering))
        return true;
    for (uint64_t slot = buffer_slot_of(region, first); slot <= buffer_slot_of(region, last);
         slot++) {
        uint64_t found[MOST_OTHERS + 1];
        size_t count = 0;
        for (unsigned looks = 0; looks < MOST_LOOKS; looks++) {
            if (collect_slot(region, slot, LOAD_ACQUIRE(*buffer_slot(region->buffer, slot)), found,
                             &count))
                break;
        }
        for (size_t i = 0; i < count; i++) {
            if (found[i] >= first && found[i] <= last &&
                !buffer_append(hashes, &found[i], sizeof *found))
                return false;
        }
    }
    return true;
}
