/*
 * What only a program can store: `stock fill FOLDER` stores it, and `stock list FOLDER` prints what
 * is read back. FOLDER is the directory layer's. It uses nothing newer than release 1.0.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/fetch.h>
#include <larder/object.h>

enum {
    HOUR_MS = 3600000
};

static larder *cache;

static void must(larder_status status)
{
    if (status != LARDER_OK)
        errx(EXIT_FAILURE, "%s: %s", larder_strerror(status), larder_errmsg(cache));
}

/* `arg` is the value, which differs between the two runs, so that a second load would show. */
static void load_value(larder_load *load, void *arg)
{
    if (strcmp(load->key, "missing") == 0 && strcmp(arg, "fill") == 0) {
        larder_load_not_found(load);
        return;
    }
    if (strcmp(load->key, "own ttl") == 0)
        load->ttl_ms = HOUR_MS / 2;
    if (strcmp(load->key, "stale") == 0)
        load->ttl_ms = 1;
    larder_load_value(load, arg, strlen(arg));
}

static void fetch_each(const char *ns, const larder_layer *const *layers, size_t count, char *mode)
{
    static const char *const keys[] = {"plain", "own ttl", "stale", "missing"};
    larder_fetcher *fetcher;
    larder_fetcher_config config = {
        .ns = ns,
        .ttl_ms = HOUR_MS,
        .loader = load_value,
        .arg = mode,
        .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE,
        .flags = LARDER_FETCHER_CACHE_NOT_FOUND,
        .not_found_ttl_ms = HOUR_MS,
        .layers = layers,
        .layer_count = count,
    };
    must(larder_fetcher_open(cache, &config, &fetcher));
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
        larder_result result = {0};
        larder_status status = larder_fetch(fetcher, keys[i], strlen(keys[i]), NULL, &result);
        printf("%s, %s: status %d, value %s, layer %d, stale %d, not found %d\n", ns, keys[i],
               status, status == LARDER_OK ? (char *)result.value : "-", result.layer, result.stale,
               result.not_found);
        free(result.value);
    }
    larder_fetcher_close(fetcher);
}

static void store_object(void)
{
    msgpack_object object = {MSGPACK_OBJECT_POSITIVE_INTEGER, {.u64 = 53}};
    must(larder_set_object(cache, "object", 6, &object, NULL));
}

static void print_object(void)
{
    msgpack_unpacked unpacked;
    msgpack_unpacked_init(&unpacked);
    must(larder_get_object(cache, "object", 6, &unpacked));
    msgpack_object_print(stdout, unpacked.data);
    putchar('\n');
    msgpack_unpacked_destroy(&unpacked);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(EXIT_FAILURE, "usage: stock fill|list FOLDER");
    larder_layer *directory;
    must(larder_open(NULL, NULL, &cache));
    must(larder_layer_open_directory(argv[2], &directory));

    const larder_layer *layers[] = {larder_layer_shared(), directory};
    fetch_each("shared", layers, 1, argv[1]);
    fetch_each("both", layers, 2, argv[1]);
    fetch_each("directory", layers + 1, 1, argv[1]);
    if (strcmp(argv[1], "fill") == 0)
        store_object();
    print_object();

    larder_layer_close(directory);
    larder_close(cache);
    return 0;
}
