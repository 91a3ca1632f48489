/* The layer that is a directory of files. An entry is two of them: a link and its target. */
#include <errno.h>
#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common.h"

LAYERS_SUITE(directory);

static size_t count_matches(const char *pattern)
{
    glob_t found;
    check(glob(sandbox_path(pattern), GLOB_NOSORT, NULL, &found) == 0);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

Test(directory, holds_values_of_any_size_for_every_worker)
{
    static char bytes[5 << 20];
    const size_t sizes[] = {0, 1, MAX_VALUE, MAX_VALUE + 1, sizeof bytes, 2};
    larder_fetcher *fetcher = define(LAYERS(SHARED, directory_layer()));
    uint64_t seed = 1;
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)random_next(&seed);

    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        by_worker(larder_fetcher_set(fetcher, TEXT("k"), bytes, sizes[i], NULL) == LARDER_OK);
        for (int is_evicted = 0; is_evicted < 2; is_evicted++) {
            if (is_evicted)
                assert_ok(larder_delete(cache, TEXT("k")));
            fetched(fetcher, "k", NULL);
            cr_assert_eq(last.layer, is_evicted || sizes[i] > MAX_VALUE, "%zu bytes", sizes[i]);
            cr_assert_eq(last.value_len, sizes[i]);
            check(memcmp(last.value, bytes, sizes[i]) == 0);
        }
        cr_assert_eq(count_files(), 2);
    }
}

Test(directory, no_key_or_namespace_leaves_it_or_collides_with_another)
{
    static char longest[LARDER_MAX_KEY_LEN];
    memset(longest, '/', sizeof longest);
    const char *absolute = sandbox_path("escaped");
    const larder_key keys[] = {{TEXT(".")},
                               {TEXT("..")},
                               {TEXT("../../escaped")},
                               {TEXT(absolute)},
                               {TEXT("a/b")},
                               {TEXT("a")},
                               {TEXT("A")},
                               {"a\0", 2},
                               {"a\0b", 3},
                               {TEXT("%s\n\xff")},
                               {longest, sizeof longest}};
    const size_t count = sizeof keys / sizeof *keys;
    larder_fetcher *fetcher = define("../up", LAYERS(directory_layer()));

    for (size_t i = 0; i < count; i++)
        assert_ok(larder_fetcher_set(fetcher, keys[i].key, keys[i].key_len, &i, sizeof i, NULL));
    for (size_t i = 0; i < count; i++) {
        larder_result path = {0};
        assert_ok(larder_fetch_resolve(fetcher, keys[i].key, keys[i].key_len, NULL, &path));
        char *real = realpath(path.value, NULL);
        cr_assert_not_null(real);
        assert_contains(real, sandbox_path("files/"));
        cr_assert(file_holds(real, &i, sizeof i));
        free(real);
        free(path.value);
    }
    cr_assert_eq(count_files(), 2 * count);
    cr_assert_eq(count_matches("*"), 2);
    cr_assert_eq(count_matches("files/*"), 1);
}

Test(directory, outlasts_the_shared_cache_and_keeps_the_entrys_own_ttl)
{
    larder_fetcher *fetcher = define(LAYERS(SHARED, directory_layer()));
    assert_text(fetched(fetcher, "k", OPTIONS(.ttl_ms = 500)), "v1 from loader");
    assert_ok(larder_flush_all(cache));
    time_advance(499);
    assert_fetches(define(LAYERS(SHARED, directory_layer())), "k", "v1 from 1");
    cr_assert_eq(last.age_ms, 499);
    time_advance(1);
    assert_absent(cache, "k");
    assert_fetches(fetcher, "k", "v2 from loader");
}

Test(directory, removals_take_their_own_files_and_no_others)
{
    const larder_layer *files = directory_layer();
    larder_fetcher *one = define("one", LAYERS(files));
    larder_fetcher *two = define("two", LAYERS(files));
    assert_fetches(one, "a", "v1 from loader");
    assert_fetches(one, "b", "v2 from loader");
    assert_fetches(two, "a", "v3 from loader");
    assert_ok(larder_fetcher_delete(one, TEXT("a")));
    cr_assert_eq(count_files(), 4);
    assert_ok(larder_fetcher_flush(one));
    cr_assert_eq(count_files(), 2);
    assert_fetches(two, "a", "v3 from 0");
}

Test(directory, a_file_that_is_cut_short_or_removed_is_a_miss)
{
    larder_fetcher *fetcher = define(LAYERS(directory_layer()));
    resolved(fetcher, "k", NULL);
    cr_assert_eq(truncate(last.value, 1), 0);
    assert_fetches(fetcher, "k", "v2 from loader");
    resolved(fetcher, "k", NULL);
    cr_assert_eq(unlink(last.value), 0);
    assert_fetches(fetcher, "k", "v3 from loader");
    cr_assert_eq(count_files(), 2);

    sandbox_remove_tree(sandbox_path("files"));
    assert_fetches(fetcher, "k", "v4 from loader");
    assert_fetches(fetcher, "k", "v4 from 0");
}

/* A value is `len` bytes that each equal `len`, so a torn one shows. */
static larder_status write_directly(const larder_layer *layer, size_t len)
{
    char value[128];
    memset(value, (int)len, len);
    return layer->write(&(larder_place){layer->self, "n", TEXT("k")},
                        &(larder_metadata){len, 1, LARDER_NEVER}, value);
}

static bool churn(const larder_layer *layer, uint64_t seed, bool removes)
{
    larder_place place = {layer->self, "n", TEXT("k")};
    for (int i = 0; i < 200; i++) {
        larder_metadata metadata;
        void *value;
        require(write_directly(layer, 1 + random_below(&seed, 100)) == LARDER_OK);
        if (removes && random_below(&seed, 3) == 0)
            require(layer->remove(&place) != LARDER_IO);
        larder_status status = layer->read(&place, &metadata, &value);
        if (removes && status == LARDER_MISS)
            continue;
        require(status == LARDER_OK);
        for (size_t at = 0; at < metadata.value_len; at++)
            require(((unsigned char *)value)[at] == metadata.value_len);
        free(value);
    }
    return true;
}

Test(directory, concurrent_writers_leave_no_stray_file_and_no_gap_for_readers)
{
    const larder_layer *layer = directory_layer();
    for (int removes = 0; removes < 2; removes++) {
        pid_t workers[6];
        for (unsigned i = 0; i < 6; i++)
            in_worker(workers[i], churn(layer, i, removes));
        for (unsigned i = 0; i < 6; i++)
            child_join(workers[i]);
        assert_ok(write_directly(layer, 1));
        cr_assert_eq(count_files(), 2);
    }
}

/* Passing the limit raises SIGXFSZ in the middle of a file. */
static bool fails_over_size_limit(const larder_layer *layer, void (*handler)(int))
{
    signal(SIGXFSZ, handler);
    return setrlimit(RLIMIT_FSIZE, &(struct rlimit){10, 10}) == 0 &&
           write_directly(layer, 100) == LARDER_IO && errno == EFBIG;
}

static void die(int number)
{
    (void)number;
    raise(SIGKILL);
}

Test(directory, a_writer_that_fails_or_dies_midway_leaves_only_the_old_entry)
{
    const larder_layer *layer = directory_layer();
    assert_ok(write_directly(layer, 5));
    by_worker(fails_over_size_limit(layer, SIG_IGN));
    cr_assert_eq(count_files(), 2);

    pid_t worker;
    int status;
    in_worker(worker, fails_over_size_limit(layer, die));
    cr_assert_eq(waitpid(worker, &status, 0), worker);
    cr_assert(WIFSIGNALED(status));
    cr_assert_eq(count_files(), 2);
    larder_metadata metadata;
    assert_ok(layer->probe(&(larder_place){layer->self, "n", TEXT("k")}, &metadata));
    cr_assert_eq(metadata.value_len, 5);
}

Test(directory, is_made_private_and_refused_if_everyone_can_write_to_it)
{
    struct stat made;
    larder_layer *layer;
    directory_layer();
    cr_assert_eq(stat(sandbox_path("files"), &made), 0);
    cr_assert_eq(made.st_mode & 0777, 0700);
    cr_assert_eq(chmod(sandbox_path("files"), 0777), 0);
    assert_status(larder_layer_open_directory(sandbox_path("files"), &layer), LARDER_DENIED);
    assert_status(larder_layer_open_directory(sandbox_path("no/parent"), &layer), LARDER_IO);
    assert_contains(larder_errmsg(NULL), "No such file");
    cr_assert_null(layer);
}
