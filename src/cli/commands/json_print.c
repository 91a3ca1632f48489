#include "commands/json_print.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include <larder/object.h>

#include "io/emit_json.h"
#include "io/msgpack_check.h"
#include "io/utf8.h"

/* Where in a value something is, as jq(1) would write it. */
struct path {
    char text[256];
};

static const char *find_inexpressible(const msgpack_object *object, struct path *path);

static const char *find_inexpressible_in_array(const msgpack_object_array *array, struct path *path)
{
    for (uint32_t i = 0; i < array->size; i++) {
        const char *inexpressible = find_inexpressible(&array->ptr[i], path);
        if (inexpressible != NULL) {
            struct path inner = *path;
            snprintf(path->text, sizeof path->text, "[%" PRIu32 "]%s", i, inner.text);
            return inexpressible;
        }
    }
    return NULL;
}

static const char *find_inexpressible_in_map(const msgpack_object_map *map, struct path *path)
{
    for (uint32_t i = 0; i < map->size; i++) {
        const msgpack_object *key = &map->ptr[i].key;
        if (key->type != MSGPACK_OBJECT_STR || find_inexpressible(key, path) != NULL)
            return "a map key that is not a UTF-8 string";
        const char *inexpressible = find_inexpressible(&map->ptr[i].val, path);
        if (inexpressible != NULL) {
            struct path inner = *path;
            snprintf(path->text, sizeof path->text, ".%.*s%s", (int)key->via.str.size,
                     key->via.str.ptr, inner.text);
            return inexpressible;
        }
    }
    return NULL;
}

/* The first thing that JSON cannot express, or NULL. */
static const char *find_inexpressible(const msgpack_object *object, struct path *path)
{
    switch (object->type) {
    case MSGPACK_OBJECT_ARRAY:
        return find_inexpressible_in_array(&object->via.array, path);
    case MSGPACK_OBJECT_MAP:
        return find_inexpressible_in_map(&object->via.map, path);
    case MSGPACK_OBJECT_STR:
        return utf8_is_valid(object->via.str.ptr, object->via.str.size)
                   ? NULL
                   : "a string that is not UTF-8";
    case MSGPACK_OBJECT_FLOAT32:
    case MSGPACK_OBJECT_FLOAT64:
        return isfinite(object->via.f64) ? NULL : "a number that is not finite";
    case MSGPACK_OBJECT_BIN:
        return "binary data";
    case MSGPACK_OBJECT_EXT:
        return "an extension type";
    default:
        return NULL;
    }
}

static void print_object(const msgpack_object *object)
{
    switch (object->type) {
    case MSGPACK_OBJECT_ARRAY:
        emit_open(NULL, '[');
        for (uint32_t i = 0; i < object->via.array.size; i++)
            print_object(&object->via.array.ptr[i]);
        emit_close(']');
        break;
    case MSGPACK_OBJECT_MAP:
        emit_open(NULL, '{');
        for (uint32_t i = 0; i < object->via.map.size; i++) {
            const msgpack_object_kv *pair = &object->via.map.ptr[i];
            emit_name(pair->key.via.str.ptr, pair->key.via.str.size);
            print_object(&pair->val);
        }
        emit_close('}');
        break;
    case MSGPACK_OBJECT_STR:
        emit_string(NULL, object->via.str.ptr, object->via.str.size);
        break;
    case MSGPACK_OBJECT_FLOAT32:
    case MSGPACK_OBJECT_FLOAT64:
        emit_real(NULL, object->via.f64);
        break;
    case MSGPACK_OBJECT_POSITIVE_INTEGER:
        emit_uint(NULL, object->via.u64);
        break;
    case MSGPACK_OBJECT_NEGATIVE_INTEGER:
        emit_int(NULL, object->via.i64);
        break;
    case MSGPACK_OBJECT_BOOLEAN:
        emit_bool(NULL, object->via.boolean);
        break;
    default:
        emit_null(NULL);
    }
}

__attribute__((format(printf, 1, 2))) static const char *refusal(const char *format, ...)
{
    static char text[512];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    return text;
}

static const char *print_msgpack(struct typed_value value)
{
    if (!is_one_msgpack_object(value.data, value.len))
        return value.type == LARDER_TYPE_NONE
                   ? "the value has no type, and is not one msgpack object; get it without --json"
                   : "the value is not one msgpack object";

    const char *problem = NULL;
    struct path path = {""};
    msgpack_unpacked unpacked;
    msgpack_unpacked_init(&unpacked);
    if (msgpack_unpack_next(&unpacked, value.data, value.len, NULL) != MSGPACK_UNPACK_SUCCESS)
        problem = refusal("the value is nested deeper than the limit of %d", LARDER_MAX_DEPTH);
    else if ((problem = find_inexpressible(&unpacked.data, &path)) != NULL)
        problem = refusal("JSON cannot express %s, which the value has at %s%s", problem,
                          path.text[0] == '.' ? "" : ".", path.text);
    else
        print_object(&unpacked.data);
    msgpack_unpacked_destroy(&unpacked);
    return problem;
}

/* For the types that are stored as text. The cache takes any bytes as some of them. */
static const char *print_text(struct typed_value value)
{
    const char *fault = type_parse(&value, NULL);
    if (fault != NULL)
        return refusal("the value is %s", fault);
    if (value.type == LARDER_TYPE_TEXT)
        emit_string(NULL, value.data, value.len);
    else
        emit_document(value.data, value.len);
    return NULL;
}

const char *json_print(struct typed_value value)
{
    switch (value.type) {
    case LARDER_TYPE_NONE:
    case LARDER_TYPE_MSGPACK:
        return print_msgpack(value);
    case LARDER_TYPE_TEXT:
    case LARDER_TYPE_INTEGER:
    case LARDER_TYPE_BOOLEAN:
    case LARDER_TYPE_JSON:
        return print_text(value);
    case LARDER_TYPE_FLOAT:
        if (!isfinite(type_float(value)))
            return "JSON cannot express a number that is not finite";
        emit_real(NULL, type_float(value));
        return NULL;
    case LARDER_TYPE_NULL:
        emit_null(NULL);
        return NULL;
    default:
        return refusal("JSON cannot express a value of type %s; get it without --json",
                       larder_type_name(value.type));
    }
}
