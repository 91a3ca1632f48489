#include "store/prefix_filter.h"

static bool may_cover(const struct region *region, struct bytes ns, uint64_t ns_seed,
                      struct bytes prefix, uint64_t horizon)
{
    if (LIKELY(LOAD_RELAXED(*prefix_cell(region, ns_seed, prefix)) <= horizon))
        return false;
    uint64_t hash = name_make(KIND_PREFIX, ns, ns_seed, prefix).hash;
    return prefix.len == LONGEST_FILTERED ||
           LOAD_RELAXED(region->recent[cell_of(region, hash)]) > horizon;
}

bool prefix_filter_clears(const struct region *region, struct bytes ns, struct bytes key,
                          uint64_t horizon, uint64_t swept)
{
    const struct header *header = region->header;
    uint64_t ns_seed = namespace_seed(region, ns);
    if (LOAD_RELAXED(header->last_flush_all) > horizon)
        return false;
    for (size_t word = 0; word <= min_u64(key.len, LONGEST_FILTERED) / 64; word++) {
        /* Pairs with the release in prefix_filter_narrow. */
        uint64_t lengths = LOAD_ACQUIRE(header->unswept_lengths[ns_seed % NAMESPACE_CLASSES][word]);
        for (; lengths != 0; lengths &= lengths - 1) {
            struct bytes prefix = {key.data, word * 64 + (size_t)__builtin_ctzll(lengths)};
            if (prefix.len > key.len)
                break;
            if (may_cover(region, ns, ns_seed, prefix, horizon))
                return false;
        }
    }
    /* A sweep that has ended since may have removed the entry, and then its length. */
    return LOAD_RELAXED(header->swept) == swept;
}

static void set_bit(_Atomic uint64_t *words, size_t bit)
{
    STORE_RELAXED(words[bit / 64], LOAD_RELAXED(words[bit / 64]) | UINT64_C(1) << bit % 64);
}

static void add_length(struct prefix_filter *filter, const struct region *region, size_t group,
                       size_t len)
{
    len = min_u64(len, LONGEST_FILTERED);
    filter->lengths[group][len / 64] |= UINT64_C(1) << len % 64;
    set_bit(region->header->unswept_lengths[group], len);
}

void prefix_filter_add(struct prefix_filter *filter, const struct region *region,
                       const struct name *prefix, uint64_t killed)
{
    struct header *header = region->header;
    uint64_t ns_seed = namespace_seed(region, prefix->ns);
    raise_to(prefix_cell(region, ns_seed, prefix->key), killed);
    add_length(filter, region, ns_seed % NAMESPACE_CLASSES, prefix->key.len);
    set_bit(header->prefix_lengths, prefix->key.len);
    if (bytes_equal(prefix->ns, EVERY_NAMESPACE))
        raise_to(&header->last_flush_all, killed);
    raise_to(&header->last_flush, killed);
}

void prefix_filter_narrow(const struct prefix_filter *filter, const struct region *region)
{
    for (size_t group = 0; group < NAMESPACE_CLASSES; group++) {
        for (size_t word = 0; word < FILTERED_WORDS; word++) {
            _Atomic uint64_t *shared = &region->header->unswept_lengths[group][word];
            if (LOAD_RELAXED(*shared) != filter->lengths[group][word])
                STORE_RELEASE(*shared, filter->lengths[group][word]);
        }
    }
}

void prefix_filter_widen(struct prefix_filter *filter, const struct region *region)
{
    for (size_t word = 0; word < LENGTH_WORDS; word++) {
        for (uint64_t lengths = LOAD_RELAXED(region->header->prefix_lengths[word]); lengths != 0;
             lengths &= lengths - 1) {
            for (size_t group = 0; group < NAMESPACE_CLASSES; group++)
                add_length(filter, region, group, word * 64 + (size_t)__builtin_ctzll(lengths));
        }
    }
}
