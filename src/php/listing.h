/* A cursor that is closed with the request, however that ends. */
#ifndef PHP_LARDER_LISTING_H
#define PHP_LARDER_LISTING_H

#include "attachment.h"

struct listing {
    struct space *space;
    larder_cursor *cursor; /* NULL once it has ended */
    bool has_failed;
    zend_resource *resource;
};

void listing_register(int module_number);

/* `flags` are the cursor's. A NULL space has no entries, and its listing has failed. */
struct listing *listing_open(struct space *space, uint32_t flags);

/* As larder_cursor_next(), but only entries that have a value. */
bool listing_next(struct listing *listing, const void **key, size_t *key_len, larder_info *info);

/* Returns whether it went without a failure. */
bool listing_close(struct listing *listing);

#endif
