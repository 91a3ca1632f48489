/* What never reaches a file, and who can read what does. */
#include <fcntl.h>
#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include "disk/common.h"

DISK_SUITE(privacy);

/* How many have their key or the start of their value in some file. */
static unsigned count_in_files(struct series series)
{
    struct image *image = image_take(sandbox_cache);
    unsigned count = 0;
    for (unsigned i = 0; i < series.count; i++) {
        const void *value = series_value(series, i);
        const char *key = series_key(series, i);
        bool found = false;
        for (const struct file *file = image->files; file < image->files + image->count; file++)
            found |= file_holds(file, value, 16) || file_holds(file, TEXT(key));
        count += found;
    }
    image_free(image);
    return count;
}

Test(privacy, no_disk_bytes_reach_no_file_whatever_happens_to_the_entry)
{
    const struct series secret = {"secret", 40, 2 * KIB};
    const struct series resident = {"secret", 4, 2 * KIB, .first = 36};
    const struct series plain = {"plain", 8, 2 * KIB};
    const struct series counter = {"counter", 1, 16};
    serve();
    store(secret, .flags = LARDER_NO_DISK, TAGS("t"));
    assert_number(count_present(secret), MEMORY_ENTRIES);
    store(plain);
    put(cache, "counter-000000", "1", .flags = LARDER_NO_DISK);
    assert_ok(larder_incr(cache, TEXT("counter-000000"), 1, NULL, NULL));
    assert_ok(larder_touch(cache, TEXT("secret-000039"), HOUR));

    /* The plain entries show that this search would find the others, were they there. */
    snapshot();
    assert_number(count_in_files(plain), plain.count);
    assert_number(count_in_files(secret) + count_in_files(counter), 0);

    restart(CRASH);
    assert_whole(resident);
    config.max_entries = 2;
    restart(CRASH);
    snapshot();
    assert_number(count_in_files(secret) + count_in_files(counter), 0);

    store(resident, .flags = LARDER_NO_DISK);
    end(STOP);
    assert_number(count_in_files(plain), plain.count);
    assert_number(count_in_files(secret) + count_in_files(counter), 0);
    serve();
    assert_gone(secret);
    assert_whole(plain);
}

Test(privacy, a_no_disk_value_that_goes_does_not_uncover_the_one_it_replaced)
{
    for (enum ending ending = STOP; ending < ENDINGS; ending++) {
        serve();
        put(cache, "evicted", "old");
        put(cache, "resident", "old");
        evict_to_files();
        put(cache, "evicted", "secret", .flags = LARDER_NO_DISK);
        evict_all();
        assert_tiered("evicted", "(miss)");
        put(cache, "resident", "secret", .flags = LARDER_NO_DISK);
        restart(ending);
        assert_tiered("evicted", "(miss)");
        assert_tiered("resident", ending == CRASH ? "secret" : "(miss)");
        forget();
    }
}

/* ---- Other users ---------------------------------------------------------------------------- */

enum {
    STRANGER = 54321,
    FRIENDS = 54322
};

static void assert_access(gid_t gid, bool may_read)
{
    struct image *image = image_take(sandbox_cache);
    image_file(image, "segment-");
    pid_t child = child_fork();
    if (child == 0) {
        larder *handle;
        require(setgroups(0, NULL) == 0 && setgid(gid) == 0 && setuid(STRANGER) == 0);
        require(larder_open(sandbox_cache, NULL, &handle) ==
                (may_read ? LARDER_OK : LARDER_DENIED));
        require(!may_read || strcmp(tier_of(handle, "k"), "disk") == 0);
        require(!may_read || strcmp(tiered_value_of(handle, "k"), "v") == 0);
        for (const struct file *file = image->files; file < image->files + image->count; file++) {
            require(access(file_path(file->name), W_OK) != 0);
            require(may_read || access(file_path(file->name), R_OK) != 0);
        }
        child_exit();
    }
    child_join(child);
    image_free(image);
    if (may_read)
        eventually(strcmp(tier_of(cache, "k"), "memory") == 0);
}

static void serve_for(const char *group, mode_t mask)
{
    if (geteuid() != 0)
        cr_skip_test("only root can become another user");
    umask(mask);
    config.group = group;
    serve();
    put(cache, "k", "v");
    evict_to_files();
}

Test(privacy, members_of_the_group_read_the_tier_and_others_cannot_whatever_the_umask)
{
    const mode_t masks[] = {0, 077};
    for (size_t i = 0; i < COUNT_OF(masks); i++) {
        serve_for("54322", masks[i]);
        assert_access(STRANGER, false);
        /* Each file protects itself too. */
        check(chmod(sandbox_cache, 0755) == 0);
        assert_access(STRANGER, false);
        assert_access(FRIENDS, true);
        forget();
    }
}

Test(privacy, the_files_of_an_earlier_primary_follow_the_group_of_the_next)
{
    serve_for(NULL, 0);
    assert_access(FRIENDS, false);
    config.group = "54322";
    restart(STOP);
    assert_access(FRIENDS, true);
    evict_to_files();
    config.group = NULL;
    restart(STOP);
    assert_access(FRIENDS, false);
}
