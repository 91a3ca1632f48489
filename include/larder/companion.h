/*
 * A companion: code that runs beside the primary, on a thread of its process, for as long as it
 * serves. <larder/redis.h> is built on this, and is what most programs want.
 *
 * It uses the cache as any worker does, so however long it blocks, the primary does not.
 */
#ifndef LARDER_COMPANION_H
#define LARDER_COMPANION_H

#include <larder/primary.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The library makes it, and it lasts until the companion returns. */
typedef struct larder_post {
    const char *dir;
    /* A path in `dir` for the companion's own state. Stopping with a discard removes that file. */
    const char *file;
    /*
     * Readable once the companion should return, which the primary waits for. It serves nothing
     * meanwhile, so a change then fails after its handle's whole time budget.
     */
    int stop_fd;
} larder_post;

struct larder_companion {
    void (*run)(const larder_post *post, void *arg);
    void *arg;
    /* For larder_get_note(): up to 64 KiB that stay in the primary's private memory. */
    const void *note;
    size_t note_len;
    uint64_t reserved[4];
};

/* Whoever is starting the primary waits until the companion has called this, or has returned. */
LARDER_API void larder_post_ready(const larder_post *post);

/* Writes to the primary's log. */
LARDER_API void larder_post_log(const larder_post *post, larder_log_level level, const char *format,
                                ...) __attribute__((format(printf, 3, 4)));

/*
 * The note of the primary's companion, in memory that the caller passes to free(). LARDER_MISS if
 * there is none. It does not wait for a primary that is absent.
 */
LARDER_API larder_status larder_get_note(larder *cache, void **note, size_t *note_len);

#ifdef __cplusplus
}
#endif

#endif
