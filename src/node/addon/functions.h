/* The functions that each file gives JavaScript. A NULL name ends a list. */
#ifndef ADDON_FUNCTIONS_H
#define ADDON_FUNCTIONS_H

#include "call.h"

extern const struct function connection_functions[];
extern const struct function read_functions[];
extern const struct function write_functions[];
extern const struct function request_functions[];
extern const struct function limit_functions[];

#endif
