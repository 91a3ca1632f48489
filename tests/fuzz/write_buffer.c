/*
 * A byte of settings, then changes to the write buffer of a primary that crashed. A reader looks
 * through it, and then a successor takes it over. A change is either a run of words, as in
 * region.c, or a record, which is given its checksums so that the code behind those is reached.
 */
#include "store/write_buffer.h"
#include "server/takeover/region_file.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "disk/codec.h"
#include "fuzz/specimen.h"
#include "server/memory.h"

#define WORD sizeof(uint64_t)
#define RINGS_ALLOCATED 2

/* The bits of a change's first byte. */
enum {
    CHANGE_RECORD = 1,
    CHANGE_KEEPS_HASH = 2, /* rather than be given its key's */
    CHANGE_SHARES_SLOT = 4 /* with the record that is there */
};

/* The specimen's region as it would be if workers buffered, in private memory. */
static struct region region_make(void)
{
    struct bytes original = buffer_bytes(&specimen_get()->region);
    struct header *header = aligned_alloc(REGION_ALIGN, original.len);
    require(header != NULL);
    bytes_copy(header, original);
    header->id = STAGE_ID;
    header->is_buffering = true;
    header->rings_allocated = RINGS_ALLOCATED;
    struct region region;
    layout_locate(&region, header, header, NULL);
    region.buffer = calloc(1, ring_extent(&region.shape, RINGS_ALLOCATED).offset);
    require(region.buffer != NULL);
    return region;
}

static struct bytes allocated_part(const struct region *region)
{
    return (struct bytes){region->buffer, ring_extent(&region->shape, RINGS_ALLOCATED).offset};
}

static void region_free(struct region *region)
{
    free(region->buffer);
    free(region->header);
}

static void apply_run(const struct region *region, struct bytes *input)
{
    size_t size = allocated_part(region).len;
    size_t offset = take_number(input, 3) * WORD % size;
    struct bytes run = take_bytes(input, take_number(input, 1) * WORD);
    bytes_copy(region->buffer + offset, take_bytes(&run, size - offset));
}

/* A ring, a cache line in it, a head, a count of words, and the body. */
static void apply_record(const struct region *region, unsigned change, struct bytes *input)
{
    uint64_t index = take_number(input, 1) % RINGS_ALLOCATED;
    struct ring_extent ring = ring_extent(&region->shape, index);
    uint64_t line = take_number(input, 2) % (ring.size / CACHE_LINE - 1);
    uint64_t room = ring.size - (line + 1) * CACHE_LINE;
    uint8_t *place = region->buffer + ring.offset + line * CACHE_LINE;
    uint8_t *body = place + CACHE_LINE;

    struct buffered_head head = {0};
    bytes_copy(&head, take_bytes(input, sizeof head));
    struct bytes given = take_bytes(input, take_number(input, 1) * WORD);
    bytes_copy(body, take_bytes(&given, room));
    struct entry entry;
    uint64_t size = entry_decode(body, &entry);
    if (size <= room) {
        head.body_checksum = hash_bytes((struct bytes){body, size}, 0);
        if (!(change & CHANGE_KEEPS_HASH))
            head.hash = name_of(region, KIND_ENTRY, entry.name.ns, entry.name.key).hash;
    }

    uint64_t slot = buffer_slot_of(region, head.hash);
    uint64_t word = slot_filter_bit(head.hash) | index << SLOT_RING_SHIFT | line;
    if (change & CHANGE_SHARES_SLOT) {
        head.others[0] = *buffer_slot(region->buffer, slot);
        word |= head.others[0] & SLOT_FILTER;
    }
    head.checksum = buffered_head_checksum(&head, word);
    memcpy(place, &head, sizeof head);
    *buffer_slot(region->buffer, slot) = word;
    *buffer_summary(region->buffer, slot) |= UINT64_C(1) << slot % 64;
}

static void apply_changes(const struct region *region, struct bytes input)
{
    while (input.len > 0) {
        unsigned change = (unsigned)take_number(&input, 1);
        if (change & CHANGE_RECORD)
            apply_record(region, change, &input);
        else
            apply_run(region, &input);
    }
}

static struct name name_for(const struct region *region, const char *key)
{
    return name_of(region, KIND_ENTRY, bytes_of(""), bytes_of(key));
}

/* Returns how many keys of one letter are live in the buffer. */
static unsigned read_every_key(const struct region *region)
{
    struct buffer hashes = {0};
    require(buffered_collect(region, 0, UINT64_MAX, &hashes));
    buffer_free(&hashes);

    unsigned live = 0;
    for (char key[] = "a"; key[0] <= 'z'; key[0]++) {
        struct name name = name_for(region, key);
        struct buffered record;
        uint64_t word;
        if (buffered_find(region, &name, region_now(region), &record, &word) != BUFFERED_LIVE)
            continue;
        const uint8_t *value = record.entry.value.data;
        require(bytes_equal(record.entry.name.key, name.key) && record.entry.name.ns.len == 0);
        require(value > record.body &&
                value + record.entry.value.len <= record.body + sizeof record.body);
        live++;
    }
    return live;
}

static void leave_as_crashed(const struct region *region)
{
    const struct specimen *specimen = specimen_get();
    struct region_name name = region_name(stage_folder.path, STAGE_ID);
    char path[PATH_MAX];
    buffer_file_path(path, stage_folder.path, name.text);
    int fd = stage_create(path);
    require(file_write(fd, allocated_part(region), 0) &&
            ftruncate(fd, (off_t)buffer_file_size(&region->shape)) == 0);
    close(fd);
    stage_write(name.text, (struct bytes){region->header, buffer_len(&specimen->region)});
    stage_write(segment_name(1).text, buffer_bytes(&specimen->segment));
    stage_write_control(STAGE_ID, 0);
}

/* Returns as read_every_key(). */
static unsigned stage_changes(struct bytes changes)
{
    struct region region = region_make();
    stage_reset();
    apply_changes(&region, changes);
    unsigned live = read_every_key(&region);
    leave_as_crashed(&region);
    region_free(&region);
    return live;
}

void target_run(struct bytes input)
{
    unsigned settings = (unsigned)take_number(&input, 1);
    stage_changes(input);
    stage_perform(settings);
}

/* ---- Seeds ---------------------------------------------------------------------------------- */

static void put_record(struct buffer *input, const struct region *region, struct entry entry,
                       uint64_t seen)
{
    alignas(RECORD_ALIGN) uint8_t body[2 * CACHE_LINE] = {0};
    entry.version = region->header->last_version + 1;
    entry.stored = (int64_t)(entry.version >> VERSION_TIME_SHIFT);
    require(entry_size(&entry) <= sizeof body);
    entry_encode(region, &entry, body);

    struct buffered_head head = {.version = entry.version, .seen = seen, .overtakes = true};
    size_t line = 1 + buffer_len(input) / WORD;
    put_number(input, CHANGE_RECORD | CHANGE_SHARES_SLOT, 1);
    put_number(input, line % RINGS_ALLOCATED, 1);
    put_number(input, line, 2);
    put_bytes(input, (struct bytes){&head, sizeof head});
    put_number(input, entry_size(&entry) / WORD, 1);
    put_bytes(input, (struct bytes){body, entry_size(&entry)});
}

/* A new key, an overwrite, a deletion, a write that an invalidation overtook, and a shared slot. */
static void put_writes(struct buffer *input, const struct region *region)
{
    uint64_t last_kill = region->header->last_kill;
    struct entry entry = {.value = bytes_of("buffered"), .expires = LARDER_NEVER};
    entry.name = name_for(region, "m");
    put_record(input, region, entry, last_kill);
    entry.name = name_for(region, "z");
    put_record(input, region, entry, last_kill);
    put_record(input, region, (struct entry){.name = name_for(region, "y")}, last_kill);

    uint64_t slot = buffer_slot_of(region, entry.name.hash);
    char key[16];
    for (unsigned i = 0; i == 0 || buffer_slot_of(region, entry.name.hash) != slot; i++) {
        snprintf(key, sizeof key, "%u", i);
        entry.name = name_for(region, key);
    }
    put_record(input, region, entry, last_kill);

    entry.name = name_for(region, "n");
    entry.tags = (struct bytes){"green", sizeof "green"};
    entry.tag_count = 1;
    put_record(input, region, entry, 0);
}

/* Were the records taken for noise, the target would pass and try nothing. */
static void require_writes_to_count(struct bytes changes, unsigned settings)
{
    char value[16];
    size_t len;
    require(stage_changes(changes) == 2);
    fuzz_rewind_random(UINT32_MAX);
    larder *cache = stage_open(settings);
    require(larder_has(cache, "m", 1) == LARDER_OK && larder_has(cache, "y", 1) == LARDER_MISS &&
            larder_has(cache, "n", 1) == LARDER_MISS);
    require_ok(cache, larder_get(cache, "z", 1, value, sizeof value, &len));
    require(bytes_equal((struct bytes){value, len}, bytes_of("buffered")));
    larder_close(cache);
}

static void put_frozen_noise(struct buffer *input)
{
    put_number(input, 0, 1);
    put_number(input, 0, 3);
    put_number(input, 1, 1);
    put_number(input, UINT64_MAX, WORD);
    put_number(input, 0, 1);
    put_number(input, SUMMARY_SIZE / WORD, 3);
    put_number(input, 2, 1);
    put_number(input, UINT64_MAX, WORD);
    put_number(input, SLOT_FROZEN | SLOT_FILTER | 1, WORD);
}

void target_seed(void)
{
    struct region region = region_make();
    struct buffer input = {0};
    put_number(&input, 0, 1);
    put_writes(&input, &region);
    require_writes_to_count(bytes_after(buffer_bytes(&input), 1), 0);
    seed_add("writes", &input);

    put_number(&input, SETTING_FEW_ENTRIES | SETTING_LEAST_DISK, 1);
    put_writes(&input, &region);
    put_frozen_noise(&input);
    seed_add("writes-and-noise", &input);
    region_free(&region);
}
