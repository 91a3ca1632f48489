/* Checks on the arguments of the Larder class. Each throws a ValueError or a TypeError if it fails.
 */
#ifndef PHP_LARDER_ARGUMENTS_H
#define PHP_LARDER_ARGUMENTS_H

#include "module.h"

/* Rounds up to a millisecond. */
bool argument_duration(uint32_t position, double seconds, int64_t *ms);

/* As a duration, but 0 is LARDER_NEVER. */
bool argument_ttl(uint32_t position, double seconds, int64_t *ms);

/* A string of 1 to `most` bytes. A C string has no NUL either. */
bool argument_bytes(uint32_t position, const zend_string *text, size_t most);
bool argument_c_string(uint32_t position, const zend_string *text, size_t most);

/* It holds its own copies, since a loader may change the caller's. */
struct tags {
    const char **names;
    size_t count;
};

/* `list` may be NULL. Call tags_free() after success. */
bool argument_tags(uint32_t position, HashTable *list, struct tags *tags);
void tags_free(struct tags *tags);

#endif
