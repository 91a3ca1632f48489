/* Making and freeing a store, with all of its parts. */
#ifndef STORE_SETUP_H
#define STORE_SETUP_H

#include "store/store.h"

/* `region` is empty, and has the plan's shape. False without memory. */
bool store_init(struct store *store, const struct region *region, const struct plan *plan);
void store_free(struct store *store);

#endif
