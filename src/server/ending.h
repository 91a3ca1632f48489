/* Whether the primary is to go on, and if not, how it is to end. */
#ifndef SERVER_ENDING_H
#define SERVER_ENDING_H

enum ending {
    RUNNING,
    STOPPING,
    DISCARDING,
    HANDING_OVER, /* a dict that is in use is left as a crash would leave it, for a successor */
    DISPLACED     /* the directory is no longer ours */
};

/* An ending that has been chosen already stands. */
static inline void ending_stop(enum ending *ending)
{
    if (*ending == RUNNING)
        *ending = STOPPING;
}

#endif
