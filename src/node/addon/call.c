#include "call.h"

#include <math.h>
#include <stdlib.h>

#define SHORT_STRING 256

void *call_allocate(struct call *call, size_t size)
{
    size_t rounded = (size + 7) / 8 * 8;
    if (size <= CALL_SCRATCH && rounded <= CALL_SCRATCH - call->scratch_used) {
        call->scratch_used += rounded;
        return call->scratch + call->scratch_used - rounded;
    }
    void *memory = call->allocation_count < MOST_ALLOCATIONS ? malloc(size + 1) : NULL;
    if (memory == NULL)
        call->is_out_of_memory = true;
    else
        call->allocations[call->allocation_count++] = memory;
    return memory;
}

int64_t argument_integer(struct call *call, size_t index)
{
    double number = 0;
    napi_get_value_double(call->env, call->arguments[index], &number);
    return number >= 0x1p63 ? LARDER_NEVER : number > -0x1p63 ? (int64_t)number : 0;
}

uint64_t argument_bigint(struct call *call, size_t index)
{
    uint64_t word = 0;
    bool is_exact;
    napi_get_value_bigint_uint64(call->env, call->arguments[index], &word, &is_exact);
    return word;
}

static size_t encode_utf8(const char16_t *units, size_t count, char *text)
{
    static const unsigned char leads[] = {0, 0xc0, 0xe0, 0xf0};
    char *end = text;
    for (size_t i = 0; i < count; i++) {
        uint32_t point = units[i];
        if (point < 0x80) {
            *end++ = (char)point;
            continue;
        }
        if ((point & 0xfc00) == 0xd800 && i + 1 < count && (units[i + 1] & 0xfc00) == 0xdc00)
            point = 0x10000 + ((point & 0x3ff) << 10 | (units[++i] & 0x3ff));
        unsigned following = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
        *end++ = (char)(leads[following] | point >> 6 * following);
        while (following-- > 0)
            *end++ = (char)(0x80 | (point >> 6 * following & 0x3f));
    }
    *end = '\0';
    return (size_t)(end - text);
}

static struct bytes buffer_bytes(napi_env env, napi_value value)
{
    bool is_buffer = false;
    void *data = NULL;
    size_t len = 0;
    if (napi_is_buffer(env, value, &is_buffer) != napi_ok || !is_buffer ||
        napi_get_buffer_info(env, value, &data, &len) != napi_ok)
        return (struct bytes){0};
    return (struct bytes){data != NULL ? data : "", len};
}

struct bytes argument_bytes(struct call *call, size_t index)
{
    napi_value value = call->arguments[index];
    char16_t short_string[SHORT_STRING];
    char16_t *units = short_string;
    size_t count;
    if (napi_get_value_string_utf16(call->env, value, units, SHORT_STRING, &count) != napi_ok)
        return buffer_bytes(call->env, value);
    if (count == SHORT_STRING - 1) {
        napi_get_value_string_utf16(call->env, value, NULL, 0, &count);
        units = call_allocate(call, (count + 1) * sizeof *units);
        if (units == NULL)
            return (struct bytes){0};
        napi_get_value_string_utf16(call->env, value, units, count + 1, &count);
    }
    char *text = call_allocate(call, 3 * count + 1);
    return (struct bytes){text, text != NULL ? encode_utf8(units, count, text) : 0};
}

struct tags argument_tags(struct call *call, size_t index)
{
    struct bytes text = argument_bytes(call, index);
    size_t count = 0;
    for (size_t i = 0; i < text.len; i++)
        count += text.data[i] == '\0';
    const char **items = count > 0 ? call_allocate(call, count * sizeof *items) : NULL;
    if (items == NULL)
        return (struct tags){0};
    for (size_t i = 0; i < count; i++) {
        items[i] = text.data;
        text.data += strlen(text.data) + 1;
    }
    return (struct tags){items, count};
}

napi_value make_number(napi_env env, double number)
{
    napi_value value = NULL;
    if (number >= INT32_MIN && number <= INT32_MAX && number == (int32_t)number)
        napi_create_int32(env, (int32_t)number, &value);
    else
        napi_create_double(env, number, &value);
    return value;
}

napi_value make_string(napi_env env, const char *text)
{
    napi_value value = NULL;
    napi_create_string_utf8(env, text, NAPI_AUTO_LENGTH, &value);
    return value;
}

double milliseconds_of(int64_t ms)
{
    return ms == LARDER_NEVER ? INFINITY : (double)ms;
}
