/* Freeing values, which may be secrets. */
#ifndef FETCH_WIPE_H
#define FETCH_WIPE_H

#include <stdlib.h>
#include <string.h>

static inline void wipe_and_free(void *bytes, size_t len)
{
    if (bytes != NULL)
        explicit_bzero(bytes, len);
    free(bytes);
}

#endif
