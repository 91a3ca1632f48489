#include "fuzz/specimen.h"

#include "disk/blocks.h"
#include "server/takeover/region_file.h"

static void set(larder *cache, const char *key, struct bytes value, larder_set_options options)
{
    require_ok(cache, larder_set(cache, key, strlen(key), value.data, value.len, &options));
}

static void fill(larder *cache)
{
    static const char compressible[300];
    const char *tags[] = {"red", "blue", "green"};
    larder_incr_options once = {.idempotency_key = "once", .idempotency_key_len = 4};
    set(cache, "packed", (struct bytes){compressible, sizeof compressible},
        (larder_set_options){0});
    require_ok(cache, larder_incr(cache, "counter", 7, 41, &once, NULL));
    for (const char *key = "abcdefghijkl"; *key != '\0'; key++) {
        size_t n = (size_t)(*key - 'a');
        set(cache, (char[]){*key, '\0'}, bytes_of(key),
            (larder_set_options){n % 2 == 0 ? 60000 : 0, tags + n % 3, n % 4 != 0, n % 5 == 0});
    }
    require_ok(cache, larder_invalidate(cache, tags + 1, 1, NULL));
    require_ok(cache, larder_flush_prefix(cache, "d", 1));
}

static void change(larder *cache)
{
    const char *tag = "green";
    larder_incr_options twice = {.idempotency_key = "twice", .idempotency_key_len = 5};
    require_ok(cache, larder_delete(cache, "a", 1));
    require_ok(cache, larder_invalidate(cache, &tag, 1, NULL));
    for (const char *key = "uvwxyz"; *key != '\0'; key++)
        set(cache, (char[]){*key, '\0'}, bytes_of(key), (larder_set_options){0});
    set(cache, "secret", bytes_of("s"),
        (larder_set_options){.tags = &tag, .tag_count = 1, .flags = LARDER_NO_DISK});
    require_ok(cache, larder_incr(cache, "visits", 6, 1, &twice, NULL));
}

static larder_status read_if_region(void *region, const char *name)
{
    if (bytes_begin_with(bytes_of(name), bytes_of(REGION_PREFIX)))
        *(struct buffer *)region = stage_read(name);
    return LARDER_OK;
}

const struct specimen *specimen_get(void)
{
    static struct specimen specimen;
    if (specimen.seed != 0)
        return &specimen;

    struct error error;
    stage_reset();
    larder *cache = stage_open(0);
    fill(cache);
    require_ok(cache, larder_snapshot(cache));
    change(cache);
    require(folder_visit(&stage_folder, read_if_region, &specimen.region, &error) == LARDER_OK);
    specimen.live_snapshot = stage_read(SNAPSHOT_NAME);
    specimen.journal = stage_read(JOURNAL_NAME);
    larder_close(cache);

    specimen.final_snapshot = stage_read(SNAPSHOT_NAME);
    specimen.segment = stage_read(segment_name(1).text);
    specimen.seed = ((const struct preamble *)buffer_front(&specimen.segment))->id;
    return &specimen;
}
