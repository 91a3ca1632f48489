/* The types that a value can have. */
#ifndef BASE_TYPES_H
#define BASE_TYPES_H

#include "base/error.h"

/* LARDER_INVALID unless it is a type, and the value has the form that the type asks for. */
larder_status type_check(larder_type type, struct bytes value, struct error *error);

#endif
