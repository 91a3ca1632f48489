/* Calls that return once the cache has done them. Each gives a status. */
#include "functions.h"

static napi_value set(struct call *call)
{
    struct bytes key = argument_bytes(call, 1);
    struct bytes value = argument_bytes(call, 3);
    struct tags tags = argument_tags(call, 5);
    larder_set_options options = {argument_integer(call, 4), tags.items, tags.count,
                                  .type = (larder_type)argument_integer(call, 2)};
    return make_number(call->env, larder_set(call_cache(call), key.data, key.len, value.data,
                                             value.len, &options));
}

static napi_value delete_key(struct call *call)
{
    struct bytes key = argument_bytes(call, 1);
    return make_number(call->env, larder_delete(call_cache(call), key.data, key.len));
}

static napi_value flush(struct call *call)
{
    return make_number(call->env, larder_flush(call->handle.cache));
}

static napi_value invalidate(struct call *call)
{
    struct tags tags = argument_tags(call, 1);
    return make_number(call->env,
                       larder_invalidate(call_cache(call), tags.items, tags.count, NULL));
}

static napi_value record_tag_time(struct call *call)
{
    struct tags tags = argument_tags(call, 1);
    return make_number(call->env, larder_record_tag_time(call_cache(call), tags.items, tags.count,
                                                         argument_integer(call, 2)));
}

/* Puts each statistic, under the library's name for it, in the object that it is given. */
static napi_value stats(struct call *call)
{
    larder_stats all;
    larder_status status = larder_get_stats(call->handle.cache, &all);
    const larder_field *field;
    for (size_t i = 0; status == LARDER_OK && (field = larder_stats_field(i)) != NULL; i++) {
        union result value;
        memcpy(&value, (char *)&all + field->offset, sizeof value);
        double number = field->unit == LARDER_UNIT_RATIO ? value.number : (double)value.word;
        napi_set_named_property(call->env, call->arguments[1], field->name,
                                make_number(call->env, number));
    }
    return make_number(call->env, status);
}

const struct function write_functions[] = {
    {"set", set},
    {"delete", delete_key},
    {"flush", flush},
    {"invalidate", invalidate},
    {"recordTagTime", record_tag_time},
    {"stats", stats},
    {0},
};
