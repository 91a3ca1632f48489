/* One frame of `top`, for people or for programs. */
#ifndef CLI_TOP_VIEW_H
#define CLI_TOP_VIEW_H

#include "top/watch.h"

void view_draw(const struct watch *watch, int64_t interval_ms, bool paused);

/* One line of JSON. */
void view_emit(const struct watch *watch);

#endif
