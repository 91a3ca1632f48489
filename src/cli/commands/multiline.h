/*
 * JSON that was printed over several lines, in input that should have one entry a line. Each of its
 * lines is malformed for the same reason, which is worth giving once.
 */
#ifndef CLI_COMMANDS_MULTILINE_H
#define CLI_COMMANDS_MULTILINE_H

#include <stdbool.h>
#include <stdint.h>

/* Starts as zero. */
struct multiline {
    char opener; /* of the array or object that is open, or NUL */
    int64_t depth;
    bool has_explained;
};

/*
 * Takes each line that is not blank, trimmed. `is_entry` if it is sound by itself. Returns
 * true if the complaint about an earlier line covers this one too.
 */
bool multiline_covers(struct multiline *state, const char *line, bool is_entry);

#endif
