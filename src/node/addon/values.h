/* Stored bytes as JavaScript values. */
#ifndef ADDON_VALUES_H
#define ADDON_VALUES_H

#include "call.h"

/* A number, or a BigInt if a number would round it. */
napi_value make_integer(napi_env env, int64_t integer);

/*
 * The value that the type describes. JSON, and an integer of many digits, are left as strings for
 * lib/values.ts to finish, and every other encoding as a Buffer.
 */
napi_value make_value(napi_env env, struct addon *addon, larder_type type, const char *data,
                      size_t len);

#endif
