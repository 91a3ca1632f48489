/* Commands on entries chosen by tag, prefix or namespace. */
#ifndef CLI_BULK_H
#define CLI_BULK_H

#include "command.h"

command_fn bulk_invalidate;
command_fn bulk_flush;
command_fn bulk_keys;

const char *bulk_flush_conflict(const struct invocation *call);

#endif
