/* Looking into hiredis's replies. */
#ifndef REDIS_NET_REPLY_H
#define REDIS_NET_REPLY_H

#include <hiredis.h>
#include <stdbool.h>
#include <string.h>

/* For a set of types. */
#define TYPE(name) (1U << REDIS_REPLY_##name)

#define UNEXPECTED_REPLY "its reply is not of the form that Redis gives"

/* An element of an array that is of that type, or else NULL. `array` may be NULL. */
static inline const redisReply *element_of(const redisReply *array, size_t index, int type)
{
    return array != NULL && array->type == REDIS_REPLY_ARRAY && index < array->elements &&
                   array->element[index]->type == type
               ? array->element[index]
               : NULL;
}

static inline bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

#endif
