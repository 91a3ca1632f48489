/* One pass of a cursor. */
#ifndef CLI_COMMANDS_SCAN_H
#define CLI_COMMANDS_SCAN_H

#include "command.h"

struct scanned {
    larder_cursor *cursor;
    const char *key;
    size_t key_len;
    larder_info info;
};

typedef enum outcome scan_fn(void *arg, const struct scanned *entry);

/* The --prefix and --tag of the command line. */
larder_cursor_options scan_filters(const struct invocation *call);

/* Returns the worst outcome. Ends early at OUTCOME_FAILED, or once nobody reads the output. */
enum outcome scan_entries(larder *cache, const larder_cursor_options *options, scan_fn *on_entry,
                          void *arg);

#endif
