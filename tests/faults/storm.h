/* Bursts of invalidations and flushes that match no entry, and so have to cost none. */
#ifndef TESTS_FAULTS_STORM_H
#define TESTS_FAULTS_STORM_H

#include "faults/tally.h"

/* More stamps than the soak's largest cache keeps. */
#define MOST_STORM_TAGS 1000

/* These use `cache`. */

/* Invalidates `count` tags, numbered from `first`. */
void storm_of_tags(uint64_t first, unsigned count);

/* Some rounds of new or repeated tags, with prefix flushes between them. */
void storm(uint64_t *random);

#endif
