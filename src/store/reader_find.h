/* Finding an entry with store/reader.h, and judging it with store/liveness.h. */
#ifndef STORE_READER_FIND_H
#define STORE_READER_FIND_H

#include "store/reader.h"

/* Sights the live entry with that name. False is a certain miss. */
bool reader_find(const struct region *region, const struct name *name, int64_t now,
                 struct match *seen);

#endif
