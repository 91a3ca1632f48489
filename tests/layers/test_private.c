/* The layer in one process's own memory. A worker that is forked early has none of its copies. */
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common.h"

LAYERS_SUITE(private);

static bool has_copy(larder_fetcher *fetcher, const char *key)
{
    char value[MAX_VALUE];
    return larder_fetcher_get(fetcher, TEXT(key), &(larder_result){value, sizeof value}) ==
           LARDER_OK;
}

Test(private, stays_within_its_bound_by_dropping_the_least_recently_used)
{
    larder_fetcher *fetcher = define(LAYERS(private_layer(4000)));
    memset(origin->value, 'x', 1000);
    for (int i = 0; i < 20; i++) {
        fetched(fetcher, "hot", NULL);
        fetched(fetcher, text_of("k%d", i), NULL);
    }
    cr_assert_eq(origin->loads, 21);

    memset(origin->value, 'x', 4001);
    fetched(fetcher, "huge", NULL);
    cr_assert_eq(last.value_len, 4001);
    cr_assert_not(has_copy(fetcher, "huge"));
    cr_assert(has_copy(fetcher, "hot"));
    for (int i = 0; i < 20; i++)
        cr_assert_eq(has_copy(fetcher, text_of("k%d", i)), i >= 18, "k%d", i);
}

static larder_status remove_somehow(larder_fetcher *fetcher, int way)
{
    const char *tag = "t";
    switch (way) {
    case 0:
        return larder_fetcher_delete(fetcher, TEXT("k"));
    case 1:
        return larder_fetcher_invalidate(fetcher, &tag, 1, NULL);
    case 2:
        return larder_fetcher_flush(fetcher);
    case 3:
        return larder_delete(cache, TEXT("k"));
    case 4:
        return larder_invalidate(cache, &tag, 1, NULL);
    default:
        return larder_flush_all(cache);
    }
}

Test(private, is_reached_by_every_removal_in_another_worker)
{
    const larder_layer *layer = private_layer(4096);
    larder_fetcher *fetchers[] = {define(LAYERS(layer), TAGS("t")),
                                  define(LAYERS(layer, SHARED), TAGS("t"))};
    for (int i = 0; i < 2; i++) {
        for (int way = 0; way < 6; way++) {
            assert_ok(larder_fetcher_set(fetchers[i], TEXT("k"), TEXT("mine"), NULL));
            assert_fetches(fetchers[i], "k", "mine from 0");
            by_worker(remove_somehow(fetchers[i], way) == LARDER_OK);
            cr_assert_not(has_copy(fetchers[i], "k"), "fetcher %d, way %d", i, way);
        }
    }
}

Test(private, a_copy_gives_way_to_another_workers_set_and_to_its_ttl)
{
    larder_fetcher *fetcher = define(LAYERS(private_layer(4096), SHARED));
    assert_fetches(fetcher, "k", "v1 from loader");
    by_worker(larder_fetcher_set(fetcher, TEXT("k"), TEXT("theirs"), NULL) == LARDER_OK);
    time_advance(TTL_MS - 1);
    assert_fetches(fetcher, "k", "theirs from 1");
    assert_fetches(fetcher, "k", "theirs from 0");
    time_advance(1);
    assert_fetches(fetcher, "k", "v2 from loader");
}

Test(private, workers_do_not_evict_each_others_copies)
{
    larder_fetcher *mine = define(LAYERS(private_layer(4096)), TAGS("t"));
    larder_fetcher *theirs = define(LAYERS(private_layer(4096)), TAGS("t"));
    assert_fetches(mine, "k", "v1 from loader");
    for (unsigned i = 2; i < 6; i++) {
        time_advance(1000);
        by_worker(fetches(theirs, "k", text_of("v%u from loader", i)) &&
                  fetches(theirs, "k", text_of("v%u from 0", i)));
        assert_fetches(mine, "k", "v1 from 0");
    }
}

Test(private, namespaces_that_share_the_layer_stay_apart)
{
    const larder_layer *layer = private_layer(4096);
    larder_fetcher *one = define("one", LAYERS(layer));
    larder_fetcher *two = define("two", LAYERS(layer));
    assert_fetches(one, "k", "v1 from loader");
    assert_fetches(two, "k", "v2 from loader");
    assert_fetches(one, "k", "v1 from 0");
    assert_ok(larder_fetcher_flush(one));
    assert_fetches(two, "k", "v2 from 0");
}

static const char *wanted;

static bool file_contains(const char *path, const char *text)
{
    struct stat file;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    check(fd >= 0 && fstat(fd, &file) == 0, "%s", path);
    size_t size = (size_t)file.st_size;
    void *bytes = size > 0 ? mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0) : NULL;
    check(bytes != MAP_FAILED);
    close(fd);
    bool contains = bytes != NULL && memmem(bytes, size, TEXT(text)) != NULL;
    munmap(bytes, size);
    return contains;
}

static int search_file(const char *path, const struct stat *file, int type, struct FTW *walk)
{
    (void)type, (void)walk;
    return S_ISREG(file->st_mode) && file_contains(path, wanted);
}

static bool is_in_files(const char *text)
{
    wanted = text;
    return nftw(sandbox_root, search_file, 8, FTW_PHYS) != 0;
}

/* Searches all the shared memory that the primary has open. */
static bool is_in_region(const char *text)
{
    uint64_t primary = stats_of(cache).pid;
    bool found = false;
    for (int fd = 0; fd < 64; fd++) {
        char target[256] = "";
        const char *path = text_of("/proc/%d/fd/%d", (int)primary, fd);
        if (readlink(path, target, sizeof target - 1) > 0 &&
            (strstr(target, "/dev/shm/") != NULL || strstr(target, "memfd:") != NULL))
            found |= file_contains(path, text);
    }
    return found;
}

Test(private, a_secret_is_shared_with_waiters_and_is_in_neither_the_region_nor_a_file)
{
    larder_fetcher *fetcher = define(LAYERS(private_layer(4096)));
    pid_t workers[3];
    snprintf(origin->value, sizeof origin->value, "Zq7#xW9!");
    assert_ok(larder_snapshot(cache));
    origin->holds = true;
    for (int i = 0; i < 3; i++)
        in_worker(workers[i], fetches(fetcher, "k", "Zq7#xW9! from loader") &&
                                  fetches(fetcher, "k", "Zq7#xW9! from 0"));
    eventually(stats_of(cache).flight_waiters == 2);
    origin_release();
    for (int i = 0; i < 3; i++)
        child_join(workers[i]);
    cr_assert_eq(origin->loads, 1);
    assert_ok(larder_fetcher_set(fetcher, TEXT("set"), TEXT(origin->value), NULL));
    assert_value(cache, "k", "");

    /* An ordinary value shows that the searches can find one. */
    put(cache, "public", "Jm4%vB2&");
    assert_ok(larder_snapshot(cache));
    cr_assert(is_in_region("Jm4%vB2&"));
    cr_assert(is_in_files("Jm4%vB2&"));
    cr_assert_not(is_in_region(origin->value));
    cr_assert_not(is_in_files(origin->value));
}
