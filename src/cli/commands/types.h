/* Values of each type, between the text that people type and the bytes that are stored. */
#ifndef CLI_COMMANDS_TYPES_H
#define CLI_COMMANDS_TYPES_H

#include "command.h"

struct typed_value {
    larder_type type;
    const char *data;
    size_t len;
};

/* Room for a float in either form. */
struct float_buffer {
    char bytes[32];
};

glossary_fn type_glossary;

/* Returns false if no type has that name, in either case. */
bool type_find(const char *name, larder_type *type);

/*
 * Turns what was typed into what is stored, which may be in `buffer`. Returns NULL, or what is
 * wrong in words that follow "the value is".
 */
const char *type_parse(struct typed_value *value, struct float_buffer *buffer);

/* The reverse. Only a float changes. */
struct typed_value type_format(struct typed_value value, struct float_buffer *buffer);

/* NAN if the value is not a float. */
double type_float(struct typed_value value);

/* Its type; or if it has none, that of a counter or a value of the Lua module's that it looks like.
 */
larder_type type_infer(struct typed_value value, uint32_t user_flags);

#endif
