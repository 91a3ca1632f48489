/*
 * A dict's lists, and its values that are too large for one record.
 *
 * The key's own entry, the *head*, holds a range of numbers. Each number is a *part*: an element of
 * the list or a piece of the value, stored as an entry of a namespace of its own, under the head's
 * hash and that number. So a push or a pop writes two records at most, however long the list is.
 *
 * Only the primary writes heads and parts, and it stores a part no later than the head that names
 * it. A part never expires and is never evicted by itself: it goes when its head goes, or stops
 * naming it. A crash or a restore can leave either without the other, which parts_mend() sees to.
 */
#ifndef STORE_PARTS_H
#define STORE_PARTS_H

#include "store/budget.h"

#define PARTS_NAMESPACE ((struct bytes){"larder.parts", 12})
#define PART_KEY_SIZE 12
#define PIECE_SIZE (32 * KIB)

/* A head's value. */
struct parts {
    uint64_t charge; /* of them all */
    uint64_t len;    /* of a large value */
    uint32_t first;  /* the numbers wrap */
    uint32_t count;
    uint64_t type; /* of a large value */
};

/* False, with an empty range, unless the entry is a head. */
static inline bool parts_of(const struct entry *entry, struct parts *parts)
{
    *parts = (struct parts){0};
    if (!type_has_parts(entry->type) || entry->name.ns.len != 0 ||
        entry->value.len != sizeof *parts)
        return false;
    memcpy(parts, entry->value.data, sizeof *parts);
    return true;
}

/* The name borrows `key`. */
static inline struct name part_name(const struct region *region, uint64_t head_hash,
                                    uint32_t number, uint8_t key[PART_KEY_SIZE])
{
    memcpy(key, &head_hash, sizeof head_hash);
    memcpy(key + sizeof head_hash, &number, sizeof number);
    return name_of(region, KIND_ENTRY, PARTS_NAMESPACE, (struct bytes){key, PART_KEY_SIZE});
}

static inline uint64_t part_size(uint64_t value_len)
{
    return round_up(sizeof(struct record) + PARTS_NAMESPACE.len + PART_KEY_SIZE + value_len,
                    RECORD_ALIGN);
}

/* ---- The primary's side --------------------------------------------------------------------- */

/* Whether that is a part which a head names, or is about to. */
bool part_is_owned(const struct store *store, const struct entry *entry);

/* What an entry of that size is charged together with its parts. */
uint64_t parts_charge(const struct store *store, const struct entry *entry, uint64_t size);

/* Once `old` has left the index: removes its parts, but for those that `fresh` (or NULL) names. */
void parts_release(struct store *store, const struct entry *old, const struct entry *fresh);

/* Removes the parts in that range, up to the first that is missing. */
void parts_remove(struct store *store, uint64_t head_hash, const struct parts *parts);

/* Removes the heads that lack a part, and the parts that lack a head. */
void parts_mend(struct store *store);

#endif
