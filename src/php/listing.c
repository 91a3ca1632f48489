#include "listing.h"

#include "entries.h"

static int resource_type;

/* Resources are closed before objects are freed, so the listing itself stays for its holder. */
static void end(struct listing *listing)
{
    larder_cursor_close(listing->cursor);
    listing->cursor = NULL;
}

static void close_resource(zend_resource *resource)
{
    end(resource->ptr);
}

void listing_register(int module_number)
{
    resource_type =
        zend_register_list_destructors_ex(close_resource, NULL, "Larder listing", module_number);
}

struct listing *listing_open(struct space *space, uint32_t flags)
{
    struct listing *listing = ecalloc(1, sizeof *listing);
    listing->space = space;
    listing->resource = zend_register_resource(listing, resource_type);
    listing->has_failed =
        space == NULL ||
        space_report(space,
                     larder_cursor_open(space->cache, &(larder_cursor_options){.flags = flags},
                                        &listing->cursor)) != LARDER_OK;
    return listing;
}

bool listing_next(struct listing *listing, const void **key, size_t *key_len, larder_info *info)
{
    while (listing->cursor != NULL) {
        larder_status status = larder_cursor_next(listing->cursor, key, key_len, info);
        if (status == LARDER_OK && !is_placeholder(info->user_flags))
            return true;
        if (status != LARDER_OK) {
            /* With LARDER_CHANGED the cache has been emptied, so there is no more to list. */
            space_report(listing->space, status);
            listing->has_failed = status != LARDER_MISS && status != LARDER_CHANGED;
            end(listing);
        }
    }
    return false;
}

bool listing_close(struct listing *listing)
{
    bool has_failed = listing->has_failed;
    zend_list_delete(listing->resource);
    efree(listing);
    return !has_failed;
}
