/* A worker's side of a conversation, for seeds. */
#ifndef FUZZ_SCRIPT_H
#define FUZZ_SCRIPT_H

#include "wire/message.h"

/* Appends a hello, then frames that between them use every operation but OP_STOP. */
void script_write(struct buffer *out);

/* Appends one frame, with the next id. */
void script_add(struct buffer *out, struct request request);

#endif
