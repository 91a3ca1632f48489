#include "common.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define MOST_MADE 16

larder *cache;
struct origin *origin;
larder_result last;

static larder_fetcher *fetchers[MOST_MADE];
static size_t fetcher_count;
static larder_layer *layers[MOST_MADE];
static size_t layer_count;

void layers_enter(void)
{
    sandbox_enter();
    time_freeze();
    origin = shared_memory(sizeof *origin);
    check(sem_init(&origin->released, true, 0) == 0);
    cache =
        cache_start(&(larder_config){.memory = 2 << 20, .max_value = MAX_VALUE, .disk = 1 << 20});
}

void layers_leave(void)
{
    while (fetcher_count > 0)
        larder_fetcher_close(fetchers[--fetcher_count]);
    while (layer_count > 0)
        larder_layer_close(layers[--layer_count]);
    larder_close(cache);
    free(last.value);
    sandbox_leave();
}

static void load_from_origin(larder_load *load, void *arg)
{
    (void)arg;
    bool is_held = atomic_exchange(&origin->holds, false);
    unsigned number = ++origin->loads;
    if (is_held)
        require(sem_wait(&origin->released) == 0);
    const char *value = origin->value[0] != '\0' ? origin->value : text_of("v%u", number);
    larder_load_value(load, TEXT(value));
}

void origin_release(void)
{
    check(sem_post(&origin->released) == 0);
}

const larder_layer *private_layer(size_t memory)
{
    check(layer_count < MOST_MADE);
    assert_ok(larder_layer_open_private(memory, &layers[layer_count]));
    return layers[layer_count++];
}

const larder_layer *directory_layer(void)
{
    check(layer_count < MOST_MADE);
    assert_ok(larder_layer_open_directory(sandbox_path("files"), &layers[layer_count]));
    return layers[layer_count++];
}

const larder_layer *bounded_directory_layer(uint64_t max_bytes)
{
    check(layer_count < MOST_MADE);
    assert_ok(larder_layer_open_bounded_directory(sandbox_path("files"), max_bytes,
                                                  &layers[layer_count]));
    return layers[layer_count++];
}

larder_fetcher *fetcher_of(larder_fetcher_config definition)
{
    check(fetcher_count < MOST_MADE);
    if (definition.ns == NULL)
        definition.ns = "default";
    if (definition.ttl_ms == 0)
        definition.ttl_ms = TTL_MS;
    if (definition.loader == NULL)
        definition.loader = load_from_origin;
    larder_status status = larder_fetcher_open(cache, &definition, &fetchers[fetcher_count]);
    check(status == LARDER_OK, "%s", larder_errmsg(cache));
    return fetchers[fetcher_count++];
}

static larder_result *fresh_result(void)
{
    free(last.value);
    last = (larder_result){0};
    return &last;
}

static const char *describe(larder_status status)
{
    if (status != LARDER_OK)
        return larder_strerror(status);
    return last.layer == LARDER_FROM_LOADER ? text_of("%s from loader", (char *)last.value)
                                            : text_of("%s from %d", (char *)last.value, last.layer);
}

const char *fetched(larder_fetcher *fetcher, const char *key, const larder_fetch_options *options)
{
    return describe(larder_fetch(fetcher, TEXT(key), options, fresh_result()));
}

const char *resolved(larder_fetcher *fetcher, const char *key, const larder_fetch_options *options)
{
    return describe(larder_fetch_resolve(fetcher, TEXT(key), options, fresh_result()));
}

bool fetches(larder_fetcher *fetcher, const char *key, const char *expected)
{
    const char *actual = fetched(fetcher, key, NULL);
    if (strcmp(actual, expected) != 0)
        dprintf(STDERR_FILENO, "fetched \"%s\"\n", actual);
    return strcmp(actual, expected) == 0;
}

size_t count_files(void)
{
    glob_t found;
    if (glob(sandbox_path("files/*/*"), GLOB_NOSORT, NULL, &found) != 0)
        return 0;
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

bool file_holds(const char *path, const void *bytes, size_t len)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    char *contents = malloc(len + 1);
    bool same = fd >= 0 && contents != NULL && read(fd, contents, len + 1) == (ssize_t)len &&
                memcmp(contents, bytes, len) == 0;
    free(contents);
    close(fd);
    return same;
}
