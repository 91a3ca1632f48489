/* A worker's side of a conversation, for seeds. */
#ifndef FUZZ_SCRIPT_H
#define FUZZ_SCRIPT_H

#include "wire/message.h"

/* Appends a hello, then frames for every operation on entries, tags and files. */
void script_write(struct buffer *out);

/* Appends one frame, with the next id. */
void script_add(struct buffer *out, struct request request);

#endif
