#include "top/screen.h"

#include <curses.h>
#include <langinfo.h>
#include <locale.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <term.h>
#include <unistd.h>
#include <wchar.h>

#include "io/utf8.h"

#define CONTROL(letter) ((letter)&0x1f)

static SCREEN *terminal;
static bool has_unicode;
static bool has_colour;

static const struct {
    attr_t attributes;
    short colour; /* 0 for the terminal's own */
} styles[] = {
    [STYLE_PLAIN] = {A_NORMAL},
    [STYLE_STRONG] = {A_BOLD},
    [STYLE_FAINT] = {A_DIM},
    [STYLE_BANNER] = {A_REVERSE},
    [STYLE_GOOD] = {A_NORMAL, COLOR_GREEN},
    [STYLE_BUSY] = {A_NORMAL, COLOR_CYAN},
    [STYLE_ALARM] = {A_BOLD, COLOR_RED},
};

static void start_colours(void)
{
    const char *refusal = getenv("NO_COLOR");
    has_colour = (refusal == NULL || refusal[0] == '\0') && has_colors() && start_color() == OK &&
                 use_default_colors() == OK;
    for (size_t i = 0; has_colour && i < sizeof styles / sizeof styles[0]; i++) {
        if (styles[i].colour != 0)
            init_pair(styles[i].colour, styles[i].colour, -1);
    }
}

static bool can_move_cursor(void)
{
    int cause;
    if (setupterm(NULL, STDOUT_FILENO, &cause) != OK)
        return false;
    bool able = tigetstr("cup") != NULL;
    del_curterm(cur_term);
    return able;
}

enum outcome screen_open(void)
{
    setlocale(LC_CTYPE, "");
    has_unicode = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;

    terminal = can_move_cursor() ? newterm(NULL, stdout, stdin) : NULL;
    if (terminal == NULL) {
        const char *type = getenv("TERM");
        report("top cannot draw on a terminal of type \"%s\"; set TERM, or use --json",
               type == NULL ? "" : type);
        return OUTCOME_USAGE;
    }
    cbreak();
    noecho();
    nodelay(stdscr, true);
    curs_set(0);
    start_colours();
    return OUTCOME_DONE;
}

void screen_close(void)
{
    if (!isendwin())
        endwin();
    delscreen(terminal);
    terminal = NULL;
}

void screen_leave(void)
{
    endwin();
}

void screen_return(void)
{
    doupdate();
}

enum key screen_key(void)
{
    switch (getch()) {
    case ERR:
        return KEY_PRESSED_NONE;
    case 'q':
        return KEY_PRESSED_QUIT;
    case ' ':
        return KEY_PRESSED_PAUSE;
    case CONTROL('L'):
        clearok(curscr, true);
        return KEY_PRESSED_OTHER;
    default:
        return KEY_PRESSED_OTHER;
    }
}

struct box screen_begin(void)
{
    erase();
    return (struct box){0, 0, LINES, COLS};
}

void screen_show(void)
{
    refresh();
}

static int clamp(int value, int most)
{
    if (value > most)
        value = most;
    return value > 0 ? value : 0;
}

struct box box_take_top(struct box *box, int height)
{
    struct box part = *box;
    part.height = clamp(height, box->height);
    box->row += part.height;
    box->height -= part.height;
    return part;
}

struct box box_take_left(struct box *box, int width)
{
    struct box part = *box;
    part.width = clamp(width, box->width);
    box->column += part.width;
    box->width -= part.width;
    return part;
}

static void put(int row, int column, enum style style, wchar_t character)
{
    attr_set(styles[style].attributes, (short)(has_colour ? styles[style].colour : 0), NULL);
    mvaddnwstr(row, column, &character, 1);
}

struct box screen_text(struct box box, enum style style, const char *format, ...)
{
    char text[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);

    for (size_t at = 0, len = strlen(text); at < len && box.height > 0;) {
        uint32_t code;
        size_t step = utf8_decode(text + at, len - at, &code);
        bool shown = step > 0 && utf8_is_printable(code) && wcwidth((wchar_t)code) >= 0;
        wchar_t character = shown ? (wchar_t)code : L'?';
        if (box.width == 0 || wcwidth(character) > box.width)
            break;
        put(box.row, box_take_left(&box, wcwidth(character)).column, style, character);
        at += step > 0 ? step : 1;
    }
    return box;
}

/* Of `steps`, how many a share fills. Anything above nothing shows. */
static int filled(double share, int steps)
{
    return share > 0 ? 1 + clamp((int)((share < 1 ? share : 1) * steps - 0.5), steps - 1) : 0;
}

void screen_bar(struct box box, enum style style, double share)
{
    for (int i = 0; i < box.width && box.height > 0; i++) {
        if (i < filled(share, box.width))
            put(box.row, box.column + i, style, has_unicode ? L'█' : L'#');
        else
            put(box.row, box.column + i, STYLE_FAINT, has_unicode ? L'░' : L'.');
    }
}

void screen_graph(struct box box, enum style style, const double *values, size_t count)
{
    const wchar_t *eighths = has_unicode ? L" ▁▂▃▄▅▆▇█" : L" __..::##";

    for (int i = 0; i < box.width && box.height > 0; i++) {
        int column = box.column + box.width - 1 - i;
        int bottom = box.row + box.height - 1;
        if ((size_t)i >= count || isnan(values[i])) {
            put(bottom, column, STYLE_FAINT, has_unicode ? L'·' : L'-');
            continue;
        }
        int level = filled(values[i], 8 * box.height);
        if (level == 0)
            put(bottom, column, STYLE_FAINT, eighths[1]);
        for (int row = 0; 8 * row < level; row++)
            put(bottom - row, column, style, eighths[clamp(level - 8 * row, 8)]);
    }
}
