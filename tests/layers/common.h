/* A primary on a frozen clock, and fetchers whose loader all processes count and steer. */
#ifndef TESTS_LAYERS_COMMON_H
#define TESTS_LAYERS_COMMON_H

#include <larder/fetch.h>

#include "script.h"
#include "support/fixture.h"

#define TTL_MS 60000
#define MAX_VALUE 4096

/* On the fetchers' namespace. */
extern larder *cache;

void layers_enter(void);
void layers_leave(void);

#define LAYERS_SUITE(name) \
    TestSuite(name, .init = layers_enter, .fini = layers_leave, .timeout = 60)

/* What the loader answers: `value`, or if that is empty, "v1", "v2" and so on. */
extern struct origin {
    atomic_uint loads;
    atomic_bool holds; /* the next load, until origin_release() */
    sem_t released;
    char value[2 * MAX_VALUE];
} * origin;

void origin_release(void);

/* These last until the test ends. The directory is "files" in the sandbox. */
const larder_layer *private_layer(size_t memory);
const larder_layer *directory_layer(void);
const larder_layer *bounded_directory_layer(uint64_t max_bytes);
larder_fetcher *fetcher_of(larder_fetcher_config definition);

#define SHARED larder_layer_shared()
#define LAYERS(...)                                       \
    .layers = (const larder_layer *const[]){__VA_ARGS__}, \
    .layer_count = sizeof((const larder_layer *const[]){__VA_ARGS__}) / sizeof(larder_layer *)

/* The namespace, the TTL and the loader are filled in unless given. */
#define define(...) fetcher_of((larder_fetcher_config){__VA_ARGS__})

/* The latest result. Its value lasts until the next. */
extern larder_result last;

/* "VALUE from LAYER", where the layer is an index or "loader"; or else the status's phrase. */
const char *fetched(larder_fetcher *fetcher, const char *key, const larder_fetch_options *options);
const char *resolved(larder_fetcher *fetcher, const char *key, const larder_fetch_options *options);

#define OPTIONS(...) (&(larder_fetch_options){__VA_ARGS__})

#define assert_text(actual, expected)                                               \
    do {                                                                            \
        const char *actual_ = (actual);                                             \
        if (strcmp(actual_, expected) != 0)                                         \
            cr_assert_fail("%s is \"%s\", not \"%s\"", #actual, actual_, expected); \
    } while (0)

#define assert_fetches(fetcher, key, expected) assert_text(fetched(fetcher, key, NULL), expected)

bool fetches(larder_fetcher *fetcher, const char *key, const char *expected);

/* Starts a worker that requires `condition`, and leaves its pid in `pid`. */
#define in_worker(pid, condition)          \
    do {                                   \
        if (((pid) = child_fork()) == 0) { \
            require(condition);            \
            child_exit();                  \
        }                                  \
    } while (0)

#define by_worker(condition)           \
    do {                               \
        pid_t worker_;                 \
        in_worker(worker_, condition); \
        child_join(worker_);           \
    } while (0)

/* Whatever is in the namespaces' folders of the directory layer. */
size_t count_files(void);

bool file_holds(const char *path, const void *bytes, size_t len);

#endif
