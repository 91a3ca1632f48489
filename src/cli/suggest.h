/* Finding the name that someone meant. */
#ifndef CLI_SUGGEST_H
#define CLI_SUGGEST_H

#include <stddef.h>

/* Set `typed` and leave the rest zero, then offer every valid name. */
struct suggestion {
    const char *typed;
    const char *nearest;
    size_t distance;
    char text[96];
};

void suggest_offer(struct suggestion *suggestion, const char *name);

/* `; did you mean "PREFIXname"?`, or nothing if no name is near enough to be a likely slip. */
const char *suggest_text(struct suggestion *suggestion, const char *prefix);

#endif
