/*
 * Writes the cache that sample.h describes, in this build's format:
 *
 *     ninja -C BUILD tests/disk/make-sample
 *     BUILD/tests/disk/make-sample tests/disk/samples/vN
 */
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/probe.h"
#include "base/util.h"
#include "disk/sample.h"
#include "support/fixture.h"

#define must(call) require((call) == LARDER_OK)

static void store_sample(larder *cache, const char *tier, const struct sample *sample)
{
    static char value[16 * KIB];
    size_t len = strlen(sample->text);
    for (size_t i = 0; i < sample->repeats; i++)
        memcpy(value + i * len, sample->text, len);
    larder_set_options options = {sample->ttl_ms, sample->tags, sample->tag_count,
                                  sample->user_flags};
    larder *handle;
    const char *key = text_of("%s:%s", tier, sample->key);
    must(larder_open_namespace(cache, sample->ns, &handle));
    must(larder_set(handle, TEXT(key), value, len * sample->repeats, &options));
    larder_close(handle);
}

static void store_tier(larder *cache, const char *tier)
{
    for (size_t i = 0; i < COUNT_OF(sample_dead); i++) {
        const char *name = sample_dead[i];
        store_sample(cache, tier,
                     &(struct sample){"default", name, "dead", 1, .tag_count = 1, {name}});
    }
    for (size_t i = 0; i < SAMPLE_COUNT; i++)
        store_sample(cache, tier, &samples[i]);
    for (size_t i = 0; i < TYPED_SAMPLE_COUNT; i++) {
        const struct typed_sample *sample = &typed_samples[i];
        const char *key = text_of("%s:%s", tier, sample->key);
        must(larder_set(cache, TEXT(key), sample->value, sample->len,
                        &(larder_set_options){.user_flags = SAMPLE_TYPED_FLAGS,
                                              .type = (larder_type)sample->type}));
    }
}

static void use_limiters(larder *cache)
{
    for (int i = 0; i < 2 * SAMPLE_ALGORITHMS; i++)
        must(larder_limit(cache, TEXT(SAMPLE_LIMITER_KEY), SAMPLE_RATE(i / 2), NULL, NULL));
}

static bool postpones_sweeps(const char *probe)
{
    return strcmp(probe, "compaction.resting") == 0;
}

static void kill_the_dead(larder *cache)
{
    must(larder_delete(cache, TEXT("disk:deleted")));
    must(larder_delete(cache, TEXT("memory:deleted")));
    must(larder_flush_prefix(cache, TEXT("disk:flushed")));
    must(larder_flush_prefix(cache, TEXT("memory:flushed")));
    must(larder_invalidate(cache, (const char *[]){"invalidated"}, 1, NULL));
    for (int i = 0; i < SAMPLE_LATER_FLUSHES; i++)
        must(larder_flush_prefix(cache, TEXT(text_of("%04d", i))));
}

int main(int argc, char **argv)
{
    if (argc != 2 || access(argv[1], F_OK) == 0) {
        fputs("usage: make-sample NEW_DIRECTORY\n", stderr);
        return 2;
    }
    clock_injected = &(struct injected_clock){1000000, SAMPLE_TIME_MS};
    probe_hook = postpones_sweeps;
    larder_config config = {.memory = MIB,
                            .max_entries =
                                SAMPLE_COUNT + TYPED_SAMPLE_COUNT + COUNT_OF(sample_dead),
                            .disk = 64 * MIB};
    larder *cache;
    must(larder_open(argv[1], &(larder_options){.config = &config, .start = LARDER_START_THREAD},
                     &cache));

    use_limiters(cache);
    store_tier(cache, "disk");
    store_tier(cache, "memory");
    /* So that the dead are in a segment before they die. */
    must(larder_snapshot(cache));
    kill_the_dead(cache);
    must(larder_record_tag_time(cache, (const char *[]){"recorded"}, 1, SAMPLE_RECORDED_MS));
    must(larder_incr(cache, TEXT("memory:counter"), -1, NULL, NULL));
    must(larder_incr(cache, TEXT("memory:counter"), 1,
                     &(larder_incr_options){0, TEXT(SAMPLE_IDEMPOTENCY_KEY)}, NULL));
    larder_close(cache);
    unlink(text_of("%s/lock", argv[1]));
    return 0;
}
