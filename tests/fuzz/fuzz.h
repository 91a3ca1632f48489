/* What every fuzz target defines, and what it is given. */
#ifndef FUZZ_FUZZ_H
#define FUZZ_FUZZ_H

#include "base/buffer.h"

/* Aborts if the library does anything wrong with the input. */
void target_run(struct bytes input);

/* Calls seed_add() with valid inputs, and with each input that has ever found a fault. */
void target_seed(void);

/* Empties `input`. */
void seed_add(const char *name, struct buffer *input);

#define require(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *what);

/* Starts the library's ids and hash seeds afresh, so that an input does the same each time. */
void fuzz_rewind_random(uint64_t state);

/* Each takes from the front of the input, and makes do with less at its end. */
struct bytes take_bytes(struct bytes *input, size_t len);
uint64_t take_number(struct bytes *input, size_t size);

void put_bytes(struct buffer *out, struct bytes bytes);
void put_number(struct buffer *out, uint64_t number, size_t size);

/* Reads every byte, for AddressSanitizer to object to. */
void touch(struct bytes bytes);

#endif
