#include "entity/params.h"

#include <stdlib.h>
#include <string.h>

#include "base/checks.h"

/* Its data is NULL if the parameter has no value. */
static struct slice value_of(const larder_param *param)
{
    if (param->text != NULL)
        return (struct slice){param->text, strlen(param->text)};
    return (struct slice){param->bytes, param->bytes != NULL ? param->len : 0};
}

const char *larder_param_value(larder_params params, const char *name, size_t *len)
{
    struct slice value = {0};
    for (size_t i = 0; params.items != NULL && name != NULL && i < params.count; i++) {
        if (value.data == NULL && params.items[i].name != NULL &&
            strcmp(params.items[i].name, name) == 0)
            value = value_of(&params.items[i]);
    }
    if (len != NULL)
        *len = value.len;
    return value.data;
}

larder_status values_require(larder *cache, const struct entity_type *type,
                             const struct values *values, param_mask needed)
{
    param_mask missing = needed & ~values->given;
    if (missing == 0)
        return LARDER_OK;
    return REFUSE(cache, LARDER_INVALID, "%s needs the parameter \"%s\"", type->row.name,
                  type->params[__builtin_ctz(missing)].data);
}

/* Callers mostly give parameters in the entity's order, so the search begins at `guess`. */
static unsigned place_of_param(const struct entity_type *type, const char *name, size_t guess)
{
    if (guess < type->param_count && strcmp(type->params[guess].data, name) == 0)
        return (unsigned)guess;
    param_mask bit = type_param(type, name);
    return bit != 0 ? (unsigned)__builtin_ctz(bit) : LARDER_MAX_PARAMS;
}

larder_status values_bind(larder *cache, const struct entity_type *type, larder_params params,
                          param_mask needed, struct values *values)
{
    values->given = 0;
    if (params.items == NULL && params.count > 0)
        return REFUSE(cache, LARDER_INVALID, "the list of parameters is NULL");
    for (size_t i = 0; i < params.count; i++) {
        const larder_param *param = &params.items[i];
        if (param->name == NULL)
            return REFUSE(cache, LARDER_INVALID, "parameter %zu has no name", i);
        /* {"id", id, 16} puts the length where the bytes go. */
        if (param->text != NULL && (param->bytes != NULL || param->len != 0))
            return REFUSE(cache, LARDER_INVALID,
                          "the parameter \"%.80s\" has both text and bytes or a length",
                          param->name);
        unsigned place = place_of_param(type, param->name, i);
        struct slice value = value_of(param);
        if (place == LARDER_MAX_PARAMS || value.data == NULL)
            continue;
        const struct slice *known = &values->of[place];
        if ((values->given >> place & 1) &&
            (known->len != value.len || memcmp(known->data, value.data, value.len) != 0))
            return REFUSE(cache, LARDER_INVALID, "the parameter \"%s\" is given two values",
                          param->name);
        values->of[place] = value;
        values->given |= 1U << place;
    }
    return values_require(cache, type, values, needed);
}

struct values values_translate(const struct entity_type *from, const struct values *values,
                               const struct entity_type *to)
{
    struct values translated = {0};
    for (unsigned i = 0; i < from->param_count; i++) {
        param_mask bit = type_translate(from, values->given & 1U << i, to);
        if (bit != 0)
            translated.of[__builtin_ctz(bit)] = values->of[i];
        translated.given |= bit;
    }
    return translated;
}

static const char *put(char **end, struct slice slice)
{
    char *start = memcpy(*end, slice.data, slice.len);
    start[slice.len] = '\0';
    *end += slice.len + 1;
    return start;
}

struct copied_params *params_copy(larder_params params)
{
    size_t size = sizeof(struct copied_params) + params.count * sizeof(larder_param);
    for (size_t i = 0; i < params.count; i++)
        size += strlen(params.items[i].name) + value_of(&params.items[i]).len + 2;
    struct copied_params *copy = malloc(size);
    if (copy == NULL)
        return NULL;

    char *end = (char *)&copy->items[params.count];
    copy->params = (larder_params){copy->items, params.count};
    for (size_t i = 0; i < params.count; i++) {
        const larder_param *param = &params.items[i];
        larder_param *own = &copy->items[i];
        *own = (larder_param){put(&end, (struct slice){param->name, strlen(param->name)})};
        if (param->text != NULL)
            own->text = put(&end, value_of(param));
        else if (param->bytes != NULL)
            *own = (larder_param){own->name, .bytes = put(&end, value_of(param)), param->len};
    }
    return copy;
}
