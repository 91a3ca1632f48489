/* Mapping a region and its hints from their descriptors. */
#ifndef WIRE_MAPPING_H
#define WIRE_MAPPING_H

#include "store/layout.h"

/* Reads a region's header and checks it against the file. */
larder_status mapping_header(int region_fd, struct header *header, struct error *error);

/* `hints_fd` may be -1. A writable mapping is not inherited by a forked child. */
larder_status mapping_open(struct region *region, const struct header *header, int region_fd,
                           int hints_fd, bool writable, struct error *error);

/* Adds the write buffer, if the region's shape has one. */
larder_status mapping_add_buffer(struct region *region, int fd, bool writable, struct error *error);

/* Does nothing to a region that is all zero, and leaves it so. */
void mapping_close(struct region *region);

/* Puts private zeroes in the region's place, for threads that may still look there. */
void mapping_blank(const struct region *region);

#endif
