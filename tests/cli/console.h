/* A pseudo-terminal, for commands that talk with their user. */
#ifndef TESTS_CLI_CONSOLE_H
#define TESTS_CLI_CONSOLE_H

#include <sys/types.h>

struct console {
    int screen;   /* the user's end */
    int terminal; /* the program's */
};

/* 80 columns by 24 rows. */
struct console console_open(void);
void console_resize(struct console console, unsigned short columns, unsigned short rows);

/* A descriptor for struct streams. */
int console_stream(struct console console);

/* Starts the program as a job with all three streams on the terminal. */
pid_t console_start(struct console console, const char *const *args);

void console_type(struct console console, const char *keys);

/* Reads the screen up to the end of the next `text`. */
void console_await(struct console console, const char *text);

#endif
