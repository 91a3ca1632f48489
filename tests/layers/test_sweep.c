/* The directory layer's limit, its removal of what has expired, and its descriptors. */
#include <fcntl.h>
#include <sha2.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common.h"

LAYERS_SUITE(sweep);

/* A small value takes two blocks. */
#define ROOM_FOR(entries) (UINT64_C(8192) * (entries))

static void store(larder_fetcher *fetcher, int key, int64_t ttl_ms)
{
    require(larder_fetcher_set(fetcher, &key, sizeof key, TEXT("value"),
                               OPTIONS(.ttl_ms = ttl_ms)) == LARDER_OK);
}

static bool holds(larder_fetcher *fetcher, int key)
{
    char buf[8];
    return larder_fetcher_get(fetcher, &key, sizeof key, &(larder_result){buf, sizeof buf}) ==
           LARDER_OK;
}

Test(sweep, a_limit_covers_every_namespace_and_removes_the_oldest_first)
{
    const larder_layer *files = bounded_directory_layer(ROOM_FOR(10));
    larder_fetcher *fetchers[] = {define("even", LAYERS(files)), define("odd", LAYERS(files))};
    for (int key = 0; key < 40; key++) {
        store(fetchers[key % 2], key, LARDER_NEVER);
        time_advance(1);
        check(count_files() <= 20);
        for (int back = 0; back < 9 && back <= key; back++)
            check(holds(fetchers[(key - back) % 2], key - back), "%d after %d", key - back, key);
    }
}

Test(sweep, overwriting_one_key_evicts_no_other)
{
    larder_fetcher *fetcher = define(LAYERS(bounded_directory_layer(ROOM_FOR(10))));
    for (int i = 0; i < 50; i++)
        store(fetcher, i < 5 ? i : 5, 0);
    cr_assert_eq(count_files(), 12);
}

static bool fill(larder_fetcher *fetcher, int first)
{
    for (int key = first; key < first + 60; key++)
        store(fetcher, key, 0);
    return true;
}

Test(sweep, concurrent_writers_end_within_the_limit)
{
    larder_fetcher *fetcher = define(LAYERS(bounded_directory_layer(ROOM_FOR(20))));
    pid_t workers[4];
    for (int i = 0; i < 4; i++)
        in_worker(workers[i], fill(fetcher, 100 * i));
    for (int i = 0; i < 4; i++)
        child_join(workers[i]);
    check(count_files() <= 40 && count_files() >= 20, "%zu files", count_files());
}

Test(sweep, the_limit_holds_when_it_is_new_and_when_the_count_is_damaged_or_locked)
{
    fill(define(LAYERS(directory_layer())), 0);
    cr_assert_eq(count_files(), 120);
    larder_fetcher *fetcher = define(LAYERS(bounded_directory_layer(ROOM_FOR(10))));
    for (int round = 0; round < 12; round++) {
        int fd = open(sandbox_path("files/.usage"), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        check(fd >= 0);
        if (round % 3 != 0)
            check(round % 3 == 1 ? ftruncate(fd, 3) == 0 : flock(fd, LOCK_EX) == 0);
        store(fetcher, 100 + round, 0);
        close(fd);
        check(count_files() <= 20 && holds(fetcher, 100 + round));
    }
}

Test(sweep, a_value_over_the_limit_is_not_kept_and_takes_only_its_own_key_with_it)
{
    static char large[ROOM_FOR(8)];
    larder_layer *layer;
    larder_fetcher *fetcher = define(LAYERS(bounded_directory_layer(sizeof large)));
    store(fetcher, 1, 0);
    store(fetcher, 2, 0);
    assert_ok(larder_fetcher_set(fetcher, &(int){1}, sizeof(int), large, sizeof large, NULL));
    check(!holds(fetcher, 1) && holds(fetcher, 2));
    assert_status(larder_layer_open_bounded_directory(sandbox_path("files"), 100, &layer),
                  LARDER_INVALID);
    assert_contains(larder_errmsg(NULL), "at least 65536");
}

Test(sweep, what_has_expired_goes_when_it_is_read_or_another_key_is_written)
{
    const larder_layer *files = directory_layer();
    larder_fetcher *fetcher = define(LAYERS(files));
    store(fetcher, 1, 5000);
    store(fetcher, 2, 5000);
    store(fetcher, 3, 5001);
    time_advance(5000);
    check(!holds(fetcher, 1));
    cr_assert_eq(count_files(), 4);
    store(define("other", LAYERS(files)), 4, 0);
    cr_assert_eq(count_files(), 4);
    check(holds(fetcher, 3));
}

static void write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    check(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
}

Test(sweep, files_from_release_1_0_are_read_and_those_of_strangers_are_left)
{
    char ns[SHA256_DIGEST_STRING_LENGTH];
    char key[SHA256_DIGEST_STRING_LENGTH];
    char file[160];
    larder_fetcher *fetcher = define(LAYERS(bounded_directory_layer(ROOM_FOR(10))));
    SHA256Data((const uint8_t *)"default", strlen("default"), ns);
    SHA256Data((const uint8_t *)"k", 1, key);
    snprintf(file, sizeof file, "%s.%lld.9223372036854775807.0.3.12345", key,
             (long long)larder_now(cache));
    check(chdir(sandbox_path("files")) == 0 && mkdir(ns, 0700) == 0 && chdir(ns) == 0);
    write_file(file, "old");
    write_file("notes.txt", "mine");
    write_file("../notes.txt", "mine");
    check(symlink(file, key) == 0 && symlink("nowhere", "new.link") == 0);
    assert_fetches(fetcher, "k", "old from 0");
    cr_assert_eq(last.type, LARDER_TYPE_NONE);

    time_advance(1);
    fill(fetcher, 0);
    struct stat link;
    check(access(file, F_OK) != 0 && lstat(key, &link) != 0 && lstat("new.link", &link) == 0);
    check(file_holds("notes.txt", TEXT("mine")) && file_holds("../notes.txt", TEXT("mine")));
}

static larder_status write_directly(const larder_layer *layer)
{
    return layer->write(&(larder_place){layer->self, "n", TEXT("k")},
                        &(larder_metadata){1, 1, LARDER_NEVER}, "v");
}

/* With room for no descriptor above 2, a layer that would take those three would succeed. */
static bool leaves_standard_descriptors(const larder_layer *layer)
{
    struct rlimit limit;
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        close(fd);
    if (write_directly(layer) != LARDER_OK || getrlimit(RLIMIT_NOFILE, &limit) != 0 ||
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, limit.rlim_max}) != 0)
        return false;
    bool is_refused = write_directly(layer) == LARDER_IO;
    return setrlimit(RLIMIT_NOFILE, &limit) == 0 && is_refused &&
           open("/dev/null", O_RDONLY | O_CLOEXEC) == 0;
}

Test(sweep, the_layer_keeps_no_descriptor_and_uses_none_of_the_standard_three)
{
    const larder_layer *layer = directory_layer();
    by_worker(leaves_standard_descriptors(layer));
}
