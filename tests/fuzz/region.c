/*
 * A byte of settings, then the region of a primary that crashed, which a new one recovers. A region
 * is nearly all zeros, so the input has only the rest: runs of a 24-bit offset in words, a count of
 * words, and the words.
 */
#include <stdlib.h>
#include <unistd.h>

#include "disk/codec.h"
#include "disk/disk_index.h"
#include "fuzz/specimen.h"
#include "server/takeover/region_file.h"

#define WORD sizeof(uint64_t)

static void write_word(int fd, size_t offset, uint64_t word)
{
    require(file_write(fd, (struct bytes){&word, WORD}, offset));
}

static void write_region(struct bytes runs, size_t size)
{
    int fd = stage_create(region_name(stage_folder.path, STAGE_ID).text);
    require(ftruncate(fd, (off_t)size) == 0);
    while (runs.len > 0) {
        size_t offset = take_number(&runs, 3) * WORD % size;
        struct bytes run = take_bytes(&runs, take_number(&runs, 1) * WORD);
        require(file_write(fd, take_bytes(&run, size - offset), offset));
    }
    /* No input could guess these. */
    write_word(fd, offsetof(struct header, id), STAGE_ID);
    write_word(fd, offsetof(struct header, boot_id), clock_boot_id());
    close(fd);
}

void target_run(struct bytes input)
{
    unsigned settings = (unsigned)take_number(&input, 1);
    const struct specimen *specimen = specimen_get();
    stage_reset();
    write_region(input, buffer_len(&specimen->region));
    stage_write(segment_name(1).text, buffer_bytes(&specimen->segment));
    stage_write_control(STAGE_ID, 0);
    stage_perform(settings);
}

/* ---- Seeds ---------------------------------------------------------------------------------- */

static void put_runs(struct buffer *input, const uint64_t *words, size_t count)
{
    for (size_t at = 0; at < count;) {
        if (words[at] == 0) {
            at++;
            continue;
        }
        /* Zeros next to anything else are fields too, and worth mutating. */
        size_t len = 1;
        while (len < UINT8_MAX && at + len < count &&
               (words[at + len] != 0 || words[at + len - 1] != 0))
            len++;
        put_number(input, at, 3);
        put_number(input, len, 1);
        put_bytes(input, (struct bytes){words + at, len * WORD});
        at += len;
    }
}

static void seed_with(const char *name, unsigned settings, void (*alter)(struct region *region))
{
    struct bytes original = buffer_bytes(&specimen_get()->region);
    struct header *header = aligned_alloc(REGION_ALIGN, original.len);
    require(header != NULL);
    bytes_copy(header, original);
    memset(header->directory, 0, sizeof header->directory);
    struct region region;
    layout_locate(&region, header, header, NULL);
    if (alter != NULL)
        alter(&region);

    struct buffer input = {0};
    put_number(&input, settings, 1);
    put_runs(&input, (const void *)header, original.len / WORD);
    seed_add(name, &input);
    free(header);
}

static void arm_the_last_intent(struct region *region)
{
    region->header->intent.armed = true;
}

/* Backdating puts tagged entries under an invalidation that the header says was swept for. */
static void claim_a_sweep(struct region *region)
{
    struct header *header = region->header;
    header->swept = header->last_kill;
    for (uint64_t at = header->tail; at < header->head;) {
        struct entry entry;
        struct record *record = (void *)(region->arena + at);
        at += entry_decode(region->arena + at, &entry);
        if (entry.tag_count > 0)
            record->version = 1;
    }
}

static void claim_a_sweep_of_the_disk(struct region *region)
{
    struct disk_index disk_index;
    require(disk_index_locate(&disk_index, region));
    disk_index.header->swept = region->header->last_kill;
}

static void claim_huge_records(struct region *region)
{
    struct disk_index disk_index;
    require(disk_index_locate(&disk_index, region));
    for (uint64_t slot = 0; slot < disk_index.bucket_count * BUCKET_SLOTS; slot++) {
        if (*disk_index_hash(&disk_index, slot) != 0)
            *disk_index_location(&disk_index, slot) |= length_code(8 * GIB);
    }
}

void target_seed(void)
{
    seed_with("at-rest", 0, NULL);
    seed_with("in-mid-change", SETTING_FEW_ENTRIES, arm_the_last_intent);
    seed_with("disk-turned-off", SETTING_NO_DISK | SETTING_MORE_MEMORY, NULL);
    seed_with("claims-a-sweep", 0, claim_a_sweep);
    seed_with("claims-a-sweep-of-the-disk", 0, claim_a_sweep_of_the_disk);
    seed_with("claims-huge-records", 0, claim_huge_records);
}
