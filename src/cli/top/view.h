/* One frame of `top`, for people or for programs. */
#ifndef CLI_TOP_VIEW_H
#define CLI_TOP_VIEW_H

#include "top/sampler.h"

void view_draw(const struct sampler *sampler, int64_t interval_ms, bool paused);

/* One line of JSON. */
void view_emit(const struct sampler *sampler);

#endif
