/* The terminal, through ncurses. Whatever is drawn is clipped to its box and made printable. */
#ifndef CLI_TOP_SCREEN_H
#define CLI_TOP_SCREEN_H

#include <stddef.h>

#include "io/report.h"

struct box {
    int row;
    int column;
    int height;
    int width;
};

enum style {
    STYLE_PLAIN,
    STYLE_STRONG,
    STYLE_FAINT,
    STYLE_BANNER,
    STYLE_GOOD,
    STYLE_BUSY,
    STYLE_ALARM
};

enum key {
    KEY_PRESSED_NONE,
    KEY_PRESSED_OTHER, /* or the window changed */
    KEY_PRESSED_PAUSE,
    KEY_PRESSED_QUIT
};

/* A failure is reported. After success, screen_close() restores the terminal. */
enum outcome screen_open(void);
void screen_close(void);

/* Hand the terminal back to the shell for a while. */
void screen_leave(void);
void screen_return(void);

/* Never waits. */
enum key screen_key(void);

/* A frame is drawn between these two. The first returns the whole window. */
struct box screen_begin(void);
void screen_show(void);

/* Writes on the box's first row, and returns what is left of that row. */
struct box screen_text(struct box box, enum style style, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* A bar that is filled from the left, from 0 to 1. */
void screen_bar(struct box box, enum style style, double share);

/* One column a value, from 0 to 1, starting at the right. NAN leaves a gap. */
void screen_graph(struct box box, enum style style, const double *values, size_t count);

/* These cut a part off the box, or what there is of it, and return that part. */
struct box box_take_top(struct box *box, int height);
struct box box_take_left(struct box *box, int width);

#endif
