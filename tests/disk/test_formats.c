/* Files of other releases: an older format is opened whole, and a newer one is left alone. */
#include <stdlib.h>

#include "disk/common.h"
#include "disk/sample.h"

DISK_SUITE(formats);

/* ---- Older ---------------------------------------------------------------------------------- */

#define STOPPED_MS (10 * SECOND)

static int sample_version;

static void assert_described(larder *handle, const char *tier, const struct sample *sample)
{
    larder_info info;
    const char *key = text_of("%s:%s", tier, sample->key);
    bool expired = sample->ttl_ms != 0 && sample->ttl_ms <= STOPPED_MS;
    check(strcmp(tier_of(handle, key), expired ? "(miss)" : tier) == 0, "%s", key);
    if (expired)
        return;
    assert_ok(larder_inspect(handle, TEXT(key), &info));
    assert_number(info.stored_at_ms, SAMPLE_TIME_MS);
    assert_number(info.ttl_ms, sample->ttl_ms != 0 ? sample->ttl_ms - STOPPED_MS : LARDER_NEVER);
    assert_number(info.user_flags, sample->user_flags);
    /* From version 2 on, an increment gives its counter a type. */
    bool is_counter = sample_version >= 2 && strcmp(key, "memory:counter") == 0;
    assert_number(info.type, is_counter ? LARDER_TYPE_INTEGER : LARDER_TYPE_NONE);
    assert_number(info.tag_count, sample->tag_count);
    for (size_t i = 0; i < sample->tag_count; i++)
        cr_assert_str_eq(info.tags[i], sample->tags[i]);

    const char *value = tiered_value_of(handle, key);
    size_t len = strlen(sample->text);
    assert_number(strlen(value), len * sample->repeats);
    for (size_t i = 0; i < sample->repeats; i++)
        check(memcmp(value + i * len, sample->text, len) == 0, "%s", key);
}

static void assert_tier_is_whole(const char *tier)
{
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        larder *handle = attach(samples[i].ns);
        assert_described(handle, tier, &samples[i]);
        larder_close(handle);
    }
    for (size_t i = 0; i < COUNT_OF(sample_dead); i++)
        assert_tier(text_of("%s:%s", tier, sample_dead[i]), "(miss)");
}

static void serve_sample(int version)
{
    sample_version = version;
    struct image *image = image_take(text_of("%s/v%d", SAMPLES_DIR, version));
    image_put(image);
    image_free(image);
    reboot(SAMPLE_TIME_MS + STOPPED_MS - time_wall());
    assert_sound();
    config.max_entries = 0;
    serve();
    assert_number(lines_with(logged, LARDER_LOG_WARNING, ""), 0);
}

static void assert_sample_is_whole(void)
{
    int64_t number;
    assert_tier_is_whole("memory");
    assert_tier_is_whole("disk");
    assert_ok(larder_tag_time(cache, LIST("recorded"), &number));
    assert_number(number, SAMPLE_RECORDED_MS);
    assert_ok(larder_tag_time(cache, LIST("invalidated"), &number));
    assert_number(number, SAMPLE_TIME_MS);
}

static void assert_sample_can_be_changed_and_saved(void)
{
    const larder_incr_options again = {0, TEXT(SAMPLE_IDEMPOTENCY_KEY)};
    int64_t number;
    uint64_t killed;
    assert_ok(larder_incr(cache, TEXT("memory:counter"), 1, &again, &number));
    assert_number(number, 41);
    assert_ok(larder_incr(cache, TEXT("disk:counter"), 1, NULL, &number));
    assert_number(number, 42);
    assert_ok(larder_invalidate(cache, LIST("red"), &killed));
    assert_number(killed, 2);

    restart(STOP);
    assert_tiered("disk:counter", "42");
    assert_tiered("disk:plain", "hello");
    assert_tiered("disk:described", "(miss)");
    assert_sound();
}

static void assert_types_are_kept(const char *tier)
{
    for (size_t i = 0; i < TYPED_SAMPLE_COUNT; i++) {
        const struct typed_sample *sample = &typed_samples[i];
        const char *key = text_of("%s:%s", tier, sample->key);
        char value[64];
        larder_info info;
        assert_tier(key, tier);
        assert_ok(larder_get_info(cache, TEXT(key), value, sizeof value, &info));
        assert_number(info.type, sample->type);
        assert_number(info.user_flags, SAMPLE_TYPED_FLAGS);
        assert_number(info.value_len, sample->len);
        check(memcmp(value, sample->value, sample->len) == 0, "%s", key);
    }
}

Test(formats, a_version_1_directory_is_opened_whole)
{
    serve_sample(1);
    assert_sample_is_whole();
}

Test(formats, a_version_1_directory_can_be_changed_and_saved_again)
{
    serve_sample(1);
    assert_sample_can_be_changed_and_saved();
}

Test(formats, a_version_2_directory_is_opened_whole)
{
    serve_sample(2);
    assert_sample_is_whole();
    assert_types_are_kept("memory");
    assert_types_are_kept("disk");
    for (int i = 0; i < SAMPLE_ALGORITHMS; i++) {
        assert_ok(larder_limit(cache, TEXT(SAMPLE_LIMITER_KEY), SAMPLE_RATE(i), NULL, NULL));
        assert_status(larder_limit(cache, TEXT(SAMPLE_LIMITER_KEY), SAMPLE_RATE(i), NULL, NULL),
                      LARDER_RATE_LIMITED);
    }
}

Test(formats, a_version_2_directory_can_be_changed_and_saved_again)
{
    serve_sample(2);
    assert_sample_can_be_changed_and_saved();
    assert_types_are_kept("memory");
    assert_types_are_kept("disk");
    assert_status(larder_incr(cache, TEXT("disk:text"), 1, NULL, NULL), LARDER_WRONG_TYPE);
}

/* ---- Newer ---------------------------------------------------------------------------------- */

static struct image *image_with_every_kind_of_file(void)
{
    serve();
    put(cache, "k", "v");
    evict_to_files();
    end(CRASH_AND_LOSE_REGION);
    return image_take(sandbox_cache);
}

Test(formats, every_file_begins_with_its_magic_and_version)
{
    const char *const magics[][2] = {
        {"control", "LDContrl"},
        {"journal", "LDJournl"},
        {"segment-", "LDSegmnt"},
        {"snapshot", "LDSnapsh"},
    };
    struct image *image = image_with_every_kind_of_file();
    assert_number(image->count, COUNT_OF(magics));
    for (size_t i = 0; i < COUNT_OF(magics); i++) {
        const struct file *file = image_file(image, magics[i][0]);
        cr_assert_arr_eq(file->bytes, magics[i][1], VERSION_OFFSET);
        cr_assert_arr_eq(file->bytes + VERSION_OFFSET, &(uint64_t){i == 0 ? 1 : 2},
                         sizeof(uint64_t));
    }
    image_free(image);
}

static void assert_directory_is(const struct image *expected)
{
    struct image *found = image_take(sandbox_cache);
    assert_number(found->count, expected->count);
    for (size_t i = 0; i < found->count; i++) {
        const struct file *file = &expected->files[i];
        check(found->files[i].size == file->size &&
                  file_holds(&found->files[i], file->bytes, file->size),
              "%s has changed", file->name);
    }
    image_free(found);
}

Test(formats, one_newer_file_is_refused_by_name_and_nothing_is_touched_even_with_the_disk_off)
{
    const uint64_t disks[] = {config.disk, LARDER_DISK_OFF};
    struct image *image = image_with_every_kind_of_file();
    for (struct file *file = image->files; file < image->files + image->count; file++) {
        file->bytes[VERSION_OFFSET]++;
        file_put(file);
        for (size_t i = 0; i < COUNT_OF(disks); i++) {
            larder_primary *refused;
            config.disk = disks[i];
            assert_status(larder_primary_spawn(sandbox_cache, &config, &refused),
                          LARDER_INCOMPATIBLE);
            assert_contains(larder_errmsg(NULL), text_of("\"%s\" has format version", file->name));
        }
        cr_assert(check_names(file->name));
        assert_directory_is(image);
        file->bytes[VERSION_OFFSET]--;
        file_put(file);
    }
    image_free(image);
    config.disk = disks[0];
    serve();
    assert_tiered("k", "v");
}
