#include "limits/limiter.h"

static larder_decision checked(larder_status status, const larder_decision *decision)
{
    require(status == (decision->admitted ? LARDER_OK : LARDER_RATE_LIMITED));
    require(decision->outage == LARDER_OK && decision->remaining <= decision->limit);
    return *decision;
}

larder_decision take(larder *handle, larder_rate rate, larder_limit_options options)
{
    larder_decision decision;
    return checked(larder_limit(handle, TEXT("k"), &rate, &options, &decision), &decision);
}

larder_decision peek(larder *handle, larder_rate rate, larder_limit_options options)
{
    larder_decision decision;
    return checked(larder_limit_peek(handle, TEXT("k"), &rate, &options, &decision), &decision);
}

uint64_t remaining_of(larder_rate rate)
{
    return peek(cache, rate, PLAINLY).remaining;
}

uint64_t take_many(larder *handle, larder_rate rate, uint64_t batch, uint64_t count)
{
    uint64_t admitted = 0;
    while (count-- > 0)
        admitted += take(handle, rate, (larder_limit_options){.batch = batch}).admitted != 0;
    return admitted;
}
