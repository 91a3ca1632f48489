/* From argv to an invocation, with every mistake found before anything is attempted. */
#ifndef CLI_ARGUMENTS_H
#define CLI_ARGUMENTS_H

#include "command.h"

/* Call arguments_free() afterwards, whatever the outcome. */
enum outcome arguments_parse(int argc, char **argv, struct invocation *call);
void arguments_free(struct invocation *call);

#endif
