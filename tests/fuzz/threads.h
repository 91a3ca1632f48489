/* What the two workloads of the ThreadSanitizer program share. */
#ifndef TESTS_FUZZ_THREADS_H
#define TESTS_FUZZ_THREADS_H

#include <larder/larder.h>

/* Ends the program unless the status is LARDER_OK or LARDER_MISS. */
void check(larder *cache, larder_status status);

uint64_t draw(uint64_t *state, uint64_t range);

/* Threads fetch and fly on the primary of that handle, with a directory layer in `files`. */
void run_loads(larder *attached, const char *files);

#endif
