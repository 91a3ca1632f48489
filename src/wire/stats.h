/* The statistics on the wire: a msgpack map from name to number. */
#ifndef WIRE_STATS_H
#define WIRE_STATS_H

#include "base/pack.h"

/* False without memory. */
bool stats_encode(struct buffer *out, const larder_stats *stats);

/* Skips names it does not know, and leaves 0 in fields that are not named. */
larder_status stats_decode(struct bytes bytes, larder_stats *stats);

#endif
