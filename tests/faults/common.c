#include "faults/common.h"

#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

/* ---- The stock ------------------------------------------------------------------------------ */

const struct series in_files = {"in-files", 40, 500};
const struct series in_memory = {"in-memory", 6, 500};

static const struct series deleted = {"deleted", 6, 100};
static const struct series invalidated = {"invalidated", 6, 100};

static struct series half_of(struct series series, unsigned which)
{
    series.count /= 2;
    series.first = which * series.count;
    return series;
}

void stock(void)
{
    struct series replaced = in_memory;
    replaced.len /= 2;
    store(replaced);
    store(in_files, TAGS("kept"));
    store(half_of(deleted, 0));
    store(half_of(invalidated, 0), TAGS("doomed"));
    evict_all();
    store(half_of(deleted, 1));
    store(half_of(invalidated, 1), TAGS("doomed"));
    snapshot();

    store(in_memory);
    series_delete(deleted);
    assert_ok(larder_invalidate(cache, LIST("doomed"), NULL));
}

static unsigned count_sound(struct series series)
{
    unsigned found = 0;
    for (unsigned i = 0; i < series.count; i++) {
        larder_info info;
        if (larder_inspect(cache, TEXT(series_key(series, i)), &info) != LARDER_OK)
            continue;
        check(info.value_len == series.len, "%s is revived", series_key(series, i));
        found += info.on_disk || series_read(cache, series, i);
    }
    return found;
}

void assert_nothing_is_revived(void)
{
    assert_gone(deleted);
    assert_gone(invalidated);
    count_sound(in_memory);
}

void assert_stock_is_whole(void)
{
    assert_number(count_sound(in_files), in_files.count);
    assert_number(count_sound(in_memory), in_memory.count);
    assert_nothing_is_revived();
}

/* ---- Regions -------------------------------------------------------------------------------- */

static char first_region[PATH_MAX];

size_t region_count(void)
{
    glob_t found;
    if (glob(text_of("%s/larder-*", config.tmpfs), 0, NULL, &found) != 0)
        return 0;
    size_t count = found.gl_pathc;
    snprintf(first_region, sizeof first_region, "%s", found.gl_pathv[0]);
    globfree(&found);
    return count;
}

const char *region_path(void)
{
    assert_number(region_count(), 1);
    return first_region;
}

void region_overwrite(size_t offset, const void *bytes, size_t len)
{
    int fd = open(region_path(), O_WRONLY | O_CLOEXEC);
    check(fd >= 0 && pwrite(fd, bytes, len, (off_t)offset) == (ssize_t)len);
    close(fd);
}

/* ---- Processes ------------------------------------------------------------------------------ */

bool is_asleep(pid_t pid)
{
    char line[512] = "";
    int fd = open(text_of("/proc/%d/stat", pid), O_RDONLY | O_CLOEXEC);
    check(fd >= 0 && read(fd, line, sizeof line - 1) > 0);
    close(fd);
    return strstr(line, ") S ") != NULL;
}

void reap_exited(void)
{
    while (waitpid(-1, NULL, WNOHANG) > 0)
        continue;
}
