/* One pass of a cursor. */
#ifndef CLI_COMMANDS_WALK_H
#define CLI_COMMANDS_WALK_H

#include "command.h"

struct visit {
    larder_cursor *cursor;
    const char *key;
    size_t key_len;
    larder_info info;
};

typedef enum outcome walk_fn(void *arg, const struct visit *visit);

/* The --prefix and --tag of the command line. */
larder_cursor_options walk_filters(const struct invocation *call);

/* Returns the worst outcome. Ends early at OUTCOME_FAILED, or once nobody reads the output. */
enum outcome walk(larder *cache, const larder_cursor_options *options, walk_fn *on_visit,
                  void *arg);

#endif
