#include "base/types.h"

static bool is_decimal(struct bytes value)
{
    const char *text = value.data;
    size_t i = value.len > 0 && text[0] == '-';
    if (i == value.len || (text[i] == '0' && value.len > 1))
        return false;
    while (i < value.len && text[i] >= '0' && text[i] <= '9')
        i++;
    return i == value.len;
}

static bool is_double(struct bytes value)
{
    return value.len == sizeof(double);
}

static bool is_boolean(struct bytes value)
{
    return bytes_equal(value, bytes_of("true")) || bytes_equal(value, bytes_of("false"));
}

static bool is_empty(struct bytes value)
{
    return value.len == 0;
}

static const struct {
    const char *name;
    bool (*has_form)(struct bytes value);
    const char *form;
} types[] = {
    [LARDER_TYPE_NONE] = {"none"},
    [LARDER_TYPE_BYTES] = {"bytes"},
    [LARDER_TYPE_TEXT] = {"text"},
    [LARDER_TYPE_INTEGER] = {"integer", is_decimal, "decimal digits with no leading zero"},
    [LARDER_TYPE_FLOAT] = {"float", is_double, "8 bytes long"},
    [LARDER_TYPE_BOOLEAN] = {"boolean", is_boolean, "\"true\" or \"false\""},
    [LARDER_TYPE_NULL] = {"null", is_empty, "empty"},
    [LARDER_TYPE_MSGPACK] = {"msgpack"},
    [LARDER_TYPE_JSON] = {"json"},
    [LARDER_TYPE_PICKLE] = {"pickle"},
    [LARDER_TYPE_V8] = {"v8"},
    [LARDER_TYPE_PHP] = {"php"},
};

const char *larder_type_name(larder_type type)
{
    return (unsigned)type < COUNT_OF(types) ? types[type].name : NULL;
}

larder_status type_check(larder_type type, struct bytes value, struct error *error)
{
    if ((unsigned)type >= COUNT_OF(types))
        return FAIL(error, LARDER_INVALID, "the type is %u, which means nothing", (unsigned)type);
    if (types[type].has_form == NULL || types[type].has_form(value))
        return LARDER_OK;
    return FAIL(error, LARDER_INVALID, "a value of type %s has to be %s", types[type].name,
                types[type].form);
}
