/* Values that are msgpack objects. */
#include <stdlib.h>

#include <larder/object.h>

#include "base/pack.h"
#include "client/shared.h"

/* Checked before packing, which recurses without a bound. */
static bool nests_within(const msgpack_object *object, unsigned depth)
{
    bool within = true;
    if (object->type == MSGPACK_OBJECT_ARRAY) {
        for (uint32_t i = 0; within && i < object->via.array.size; i++)
            within = depth > 0 && nests_within(&object->via.array.ptr[i], depth - 1);
    } else if (object->type == MSGPACK_OBJECT_MAP) {
        for (uint32_t i = 0; within && i < object->via.map.size; i++)
            within = depth > 0 && nests_within(&object->via.map.ptr[i].key, depth - 1) &&
                     nests_within(&object->via.map.ptr[i].val, depth - 1);
    }
    return within;
}

larder_status larder_set_object(larder *cache, const void *key, size_t key_len,
                                const msgpack_object *object, const larder_set_options *options)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct error *error = handle_error(cache);
    if (object == NULL)
        return FAIL(error, LARDER_INVALID, "the object is NULL");
    if (!nests_within(object, LARDER_MAX_DEPTH))
        return FAIL(error, LARDER_TOO_LARGE, "the object is nested deeper than the limit of %d",
                    LARDER_MAX_DEPTH);

    larder_set_options typed = options != NULL ? *options : (larder_set_options){0};
    typed.type = LARDER_TYPE_MSGPACK;
    struct buffer value = {0};
    struct packer packer;
    packer_begin(&packer, &value);
    bool known = msgpack_pack_object(&packer.to, *object) == 0;

    larder_status status;
    if (!packer_end(&packer))
        status = FAIL_MEMORY(error);
    else if (!known)
        status = FAIL(error, LARDER_INVALID, "the object has an element of no known type");
    else
        status = larder_set(cache, key, key_len, buffer_front(&value), buffer_len(&value), &typed);
    buffer_free(&value);
    return status;
}

/* The object's strings point into `value`, so the zone takes it over. */
static larder_status unpack_value(void *value, size_t len, msgpack_unpacked *result)
{
    result->zone = msgpack_zone_new(MSGPACK_ZONE_CHUNK_SIZE);
    if (result->zone == NULL || !msgpack_zone_push_finalizer(result->zone, free, value)) {
        free(value);
        return LARDER_NO_MEMORY;
    }
    return unpack_bounded((struct bytes){value, len}, SIZE_MAX, result->zone, &result->data);
}

larder_status larder_get_object(larder *cache, const void *key, size_t key_len,
                                msgpack_unpacked *result)
{
    if (result != NULL)
        msgpack_unpacked_init(result);
    ON_OWN_LINK(cache);
    if (result == NULL)
        return FAIL_NULL(cache->link, "the place for the object");
    void *value;
    size_t len;
    TRY(larder_get_alloc(cache, key, key_len, &value, &len));

    larder_status status = unpack_value(value, len, result);
    if (status == LARDER_OK)
        return LARDER_OK;
    msgpack_unpacked_destroy(result);
    if (status == LARDER_NO_MEMORY)
        return FAIL_MEMORY(&cache->link->error);
    return FAIL(&cache->link->error, LARDER_WRONG_TYPE,
                "\"%s\": the value is not one msgpack object of at most %d levels",
                excerpt_of((struct bytes){key, key_len}).text, LARDER_MAX_DEPTH);
}
