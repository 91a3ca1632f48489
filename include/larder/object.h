/*
 * Structured values, as msgpack-c objects.
 *
 *     msgpack_unpacked result;
 *     if (larder_get_object(cache, "user:7", 6, &result) == LARDER_OK)
 *         use(result.data);
 *     msgpack_unpacked_destroy(&result);
 *
 * The stored value is the object's plain msgpack encoding, so larder_get() and other languages can
 * read and write it too. Objects nest at most LARDER_MAX_DEPTH deep.
 */
#ifndef LARDER_OBJECT_H
#define LARDER_OBJECT_H

#include <msgpack.h>

#include <larder/larder.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LARDER_MAX_DEPTH 31

LARDER_API larder_status larder_set_object(larder *cache, const void *key, size_t key_len,
                                           const msgpack_object *object,
                                           const larder_set_options *options);

/*
 * Initialises *result, whatever the status; the caller passes it to msgpack_unpacked_destroy().
 * LARDER_WRONG_TYPE if the value is not exactly one msgpack object.
 */
LARDER_API larder_status larder_get_object(larder *cache, const void *key, size_t key_len,
                                           msgpack_unpacked *result);

#ifdef __cplusplus
}
#endif

#endif
