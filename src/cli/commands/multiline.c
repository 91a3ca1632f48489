#include "commands/multiline.h"

#include <string.h>

/* How many more brackets the line opens than it closes. */
static int64_t depth_change(const char *line)
{
    int64_t change = 0;
    bool in_string = false;
    for (; *line != '\0'; line++) {
        if (in_string && line[0] == '\\' && line[1] != '\0')
            line++;
        else if (*line == '"')
            in_string = !in_string;
        else if (!in_string)
            change += (*line == '[' || *line == '{') - (*line == ']' || *line == '}');
    }
    return change;
}

static bool begins_array_of_objects(const char *line)
{
    return line[0] == '[' && (line[1] == '\0' || line[1 + strspn(line + 1, " \t")] == '{');
}

bool multiline_covers(struct multiline *state, const char *line, bool is_entry)
{
    /* No line inside an entry begins otherwise, so that entry was cut short. */
    if (state->opener == '{' && strchr("\",:]}", line[0]) == NULL)
        state->opener = '\0';
    if (is_entry)
        return false;

    int64_t change = depth_change(line);
    if (state->opener != '\0') {
        state->depth += change;
        if (state->depth <= 0)
            state->opener = '\0';
        return true;
    }
    if (change <= 0 || (line[0] != '{' && !begins_array_of_objects(line)))
        return false;

    state->opener = line[0];
    state->depth = change;
    /* With more on the line it may be an entry that was cut short, and each of those is named. */
    if (line[0] == '{' && strcmp(line, "{") != 0)
        return false;
    bool is_first = !state->has_explained;
    state->has_explained = true;
    return !is_first;
}
