#include "limit.h"

#include "functions.h"

enum {
    RATE_LIMIT,
    RATE_PERIOD_MS,
    RATE_ALGORITHM,
    RATE_BURST,
    RATE_FIELDS
};

static double *rate_fields(struct call *call, size_t index)
{
    napi_typedarray_type type;
    size_t count;
    void *fields;
    if (napi_get_typedarray_info(call->env, call->arguments[index], &type, &count, &fields, NULL,
                                 NULL) != napi_ok)
        return NULL;
    return type == napi_float64_array && count == RATE_FIELDS ? fields : NULL;
}

larder_rate argument_rate(struct call *call, size_t index)
{
    const double *fields = rate_fields(call, index);
    if (fields == NULL)
        return (larder_rate){0};
    return (larder_rate){(uint64_t)fields[RATE_LIMIT], (int64_t)fields[RATE_PERIOD_MS],
                         (larder_algorithm)fields[RATE_ALGORITHM], (uint64_t)fields[RATE_BURST]};
}

void report_decision(union result *results, const larder_decision *decision)
{
    results[SLOT_LIMIT].number = (double)decision->limit;
    results[SLOT_REMAINING].number = (double)decision->remaining;
    results[SLOT_RESET_S].number = (double)decision->reset_s;
    results[SLOT_RETRY_S].number = (double)decision->retry_s;
}

/* Fills in the limit and the period from the text, and checks the whole. */
static napi_value parse_rate(struct call *call)
{
    double *fields = rate_fields(call, 1);
    larder_rate rate = argument_rate(call, 1);
    larder_status status = larder_parse_rate(argument_bytes(call, 0).data, &rate);
    if (status == LARDER_OK && fields != NULL) {
        fields[RATE_LIMIT] = (double)rate.limit;
        fields[RATE_PERIOD_MS] = (double)rate.period_ms;
        status = larder_limit_validate(NULL, &rate, NULL);
    }
    return make_number(call->env, status);
}

static napi_value peek(struct call *call)
{
    struct bytes key = argument_bytes(call, 1);
    larder_rate rate = argument_rate(call, 2);
    larder_limit_options options = {.cost = (uint64_t)argument_integer(call, 3)};
    larder_decision decision = {0};
    larder_status status =
        larder_limit_peek(call_cache(call), key.data, key.len, &rate, &options, &decision);
    report_decision(call->addon->results, &decision);
    return make_number(call->env, status);
}

static napi_value reset(struct call *call)
{
    struct bytes key = argument_bytes(call, 1);
    larder_rate rate = argument_rate(call, 2);
    return make_number(call->env, larder_limit_reset(call_cache(call), key.data, key.len, &rate));
}

const struct function limit_functions[] = {
    {"parseRate", parse_rate},
    {"peekLimit", peek},
    {"resetLimit", reset},
    {0},
};
