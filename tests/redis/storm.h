/*
 * Readers on each host race with writers while Redis is upset. A writer changes the truth
 * and then tells the fleet, so whenever the writers rest, no host may be left with an older value.
 */
#ifndef TESTS_REDIS_STORM_H
#define TESTS_REDIS_STORM_H

#include "hosts.h"

/* On hosts that have started. `upset` follows each round's changes, and returns false for the last.
 */
void storm_run(unsigned host_count, bool (*upset)(int round));

#endif
