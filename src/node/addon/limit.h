/* Rates and decisions, between JavaScript and the library. */
#ifndef ADDON_LIMIT_H
#define ADDON_LIMIT_H

#include <larder/limit.h>

#include "call.h"

/* From a Float64Array of the limit, the period, the algorithm and the burst. */
larder_rate argument_rate(struct call *call, size_t index);

void report_decision(union result *results, const larder_decision *decision);

#endif
