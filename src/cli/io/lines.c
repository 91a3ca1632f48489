#include "io/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    CHUNK = 64 * 1024,
    SIGNATURE = 4
};

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

struct lines {
    const char *name;
    int fd;
    enum outcome outcome;
    bool ended;
    uint64_t consumed;
    uint64_t size; /* 0 if unknown */

    size_t unit;       /* bytes in a code unit; 0 until the encoding is known */
    iconv_t converter; /* if unit > 1 */
    size_t raw_len;
    char raw[CHUNK];

    size_t at;
    size_t decoded_len;
    char decoded[2 * CHUNK]; /* UTF-16 grows by half at most */

    bool after_cr;
    size_t max_len;
    size_t capacity;
    struct line line;
};

enum outcome lines_open(const char *path, size_t max_len, struct lines **lines)
{
    bool standard = path == NULL || strcmp(path, "-") == 0;
    int fd = standard ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        int cause = errno;
        report("cannot open %s: %s", path, strerror(cause));
        return cause == ENOENT ? OUTCOME_USAGE : OUTCOME_FAILED;
    }
    struct lines *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL) {
        if (!standard)
            close(fd);
        return report_no_memory();
    }
    struct stat file;
    if (fstat(fd, &file) == 0 && S_ISREG(file.st_mode))
        fresh->size = (uint64_t)file.st_size;
    fresh->name = standard ? "standard input" : path;
    fresh->fd = fd;
    fresh->max_len = max_len;
    *lines = fresh;
    return OUTCOME_DONE;
}

static void read_more(struct lines *lines)
{
    ssize_t got = read(lines->fd, lines->raw + lines->raw_len, CHUNK - lines->raw_len);
    if (got < 0 && errno != EINTR) {
        report("cannot read %s: %s", lines->name, strerror(errno));
        lines->outcome = OUTCOME_FAILED;
    } else if (got >= 0) {
        lines->ended = got == 0;
        lines->raw_len += (size_t)got;
        lines->consumed += (uint64_t)got;
    }
}

/* In a signature, '?' stands for any byte but NUL. */
static bool begins_with(const struct lines *lines, const char *signature, size_t len)
{
    for (size_t i = 0; i < len; i++) {
        if (i == lines->raw_len ||
            (signature[i] == '?' ? lines->raw[i] == '\0' : lines->raw[i] != signature[i]))
            return false;
    }
    return true;
}

/* Without a mark, the NULs around the first character tell: in our formats it is ASCII. */
static void detect_encoding(struct lines *lines)
{
    static const struct form {
        const char *signature;
        size_t len;
        const char *name;
        size_t unit; /* 0: not text */
    } forms[] = {
        {"\xff\xfe\0\0", 4, "UTF-32LE", 4},
        {"\0\0\xfe\xff", 4, "UTF-32BE", 4},
        {"?\0\0\0", 4, "UTF-32LE", 4},
        {"\0\0\0?", 4, "UTF-32BE", 4},
        {"\xff\xfe", 2, "UTF-16LE", 2},
        {"\xfe\xff", 2, "UTF-16BE", 2},
        {"?\0", 2, "UTF-16LE", 2},
        {"\0?", 2, "UTF-16BE", 2},
        {"\x1f\x8b", 2, "gzip", 0},
        {"\x28\xb5\x2f\xfd", 4, "zstd", 0},
        {"\xfd\x37zX", 4, "xz", 0},
        {"PK\3\4", 4, "zip", 0},
        {"", 0, "UTF-8", 1},
    };
    const struct form *form = forms;
    while (!begins_with(lines, form->signature, form->len))
        form++;

    if (form->unit == 0) {
        report("%s is compressed with %s; decompress it first", lines->name, form->name);
        lines->outcome = OUTCOME_USAGE;
    } else if (form->unit > 1 &&
               (intptr_t)(lines->converter = iconv_open("UTF-8", form->name)) == -1) {
        report("cannot convert %s from %s: %s", lines->name, form->name, strerror(errno));
        lines->outcome = OUTCOME_FAILED;
    } else {
        lines->unit = form->unit;
    }
}

/* A character that the chunk cuts in two is left in `raw`, for the next read to complete. */
static void convert(struct lines *lines)
{
    char *from = lines->raw;
    char *to = lines->decoded;
    size_t room = sizeof lines->decoded;

    while (iconv(lines->converter, &from, &lines->raw_len, &to, &room) == (size_t)-1 &&
           (errno == EILSEQ || (errno == EINVAL && lines->ended))) {
        size_t skipped = lines->raw_len < lines->unit ? lines->raw_len : lines->unit;
        from += skipped;
        lines->raw_len -= skipped;
        *to++ = '\xff';
        room--;
    }
    memmove(lines->raw, from, lines->raw_len);
    lines->decoded_len = (size_t)(to - lines->decoded);
}

/* False if there is no more text. */
static bool refill(struct lines *lines)
{
    lines->at = lines->decoded_len = 0;
    while (lines->decoded_len == 0 && !lines->ended && lines->outcome == OUTCOME_DONE) {
        read_more(lines);
        if (lines->unit == 0 && (lines->raw_len >= SIGNATURE || lines->ended))
            detect_encoding(lines);
        if (lines->unit > 1) {
            convert(lines);
        } else if (lines->unit == 1) {
            memcpy(lines->decoded, lines->raw, lines->raw_len);
            lines->decoded_len = lines->raw_len;
            lines->raw_len = 0;
        }
    }
    return lines->decoded_len > 0;
}

static bool append(struct lines *lines, const char *text, size_t len)
{
    struct line *line = &lines->line;
    if (line->len + len >= lines->capacity) {
        size_t capacity = 2 * (line->len + len) + 1;
        char *grown = realloc(line->text, capacity);
        if (grown == NULL) {
            lines->outcome = report_no_memory();
            return false;
        }
        line->text = grown;
        lines->capacity = capacity;
    }
    memcpy(line->text + line->len, text, len);
    line->len += len;
    line->text[line->len] = '\0';
    return true;
}

static size_t length_of_line(const char *text, size_t available)
{
    size_t len = 0;
    while (len < available && text[len] != '\n' && text[len] != '\r')
        len++;
    return len;
}

bool lines_next(struct lines *lines, struct line *line)
{
    bool begun = false;
    bool complete = false;

    lines->line.len = 0;
    lines->line.too_long = false;
    while (!complete && !lines->line.too_long &&
           (lines->at < lines->decoded_len || refill(lines))) {
        const char *text = lines->decoded + lines->at;
        size_t available = lines->decoded_len - lines->at;
        bool second_half = lines->after_cr && text[0] == '\n';
        lines->after_cr = false;
        if (second_half) {
            lines->at++;
            continue;
        }
        size_t len = length_of_line(text, available);
        lines->line.too_long = len > lines->max_len - lines->line.len;
        if (lines->line.too_long)
            len = lines->max_len - lines->line.len;
        if (!append(lines, text, len))
            return false;
        begun = true;
        complete = len < available && !lines->line.too_long;
        lines->after_cr = complete && text[len] == '\r';
        lines->at += len + complete;
    }
    if (!begun || lines->outcome != OUTCOME_DONE)
        return false;

    lines->line.number++;
    *line = lines->line;
    /* On any line, since files get joined with cat(1). */
    while (strncmp(line->text, BYTE_ORDER_MARK, 3) == 0) {
        line->text += 3;
        line->len -= 3;
    }
    return true;
}

bool lines_skip(struct lines *lines)
{
    for (size_t skipped = 0; lines->at < lines->decoded_len || refill(lines);) {
        size_t len = length_of_line(lines->decoded + lines->at, lines->decoded_len - lines->at);
        lines->at += len;
        skipped += len;
        if (lines->size == 0 && skipped > lines->max_len)
            return false;
        if (lines->at < lines->decoded_len) {
            lines->after_cr = lines->decoded[lines->at++] == '\r';
            break;
        }
    }
    return true;
}

bool lines_are_drained(const struct lines *lines)
{
    size_t at = lines->at;
    if (at < lines->decoded_len && lines->after_cr && lines->decoded[at] == '\n')
        at++;
    size_t available = lines->decoded_len - at;
    return length_of_line(lines->decoded + at, available) == available;
}

uint64_t lines_bytes_read(const struct lines *lines)
{
    return lines->consumed;
}

int lines_percent(const struct lines *lines)
{
    if (lines->size == 0)
        return -1;
    return lines->consumed < lines->size ? (int)(lines->consumed * 100 / lines->size) : 100;
}

const char *lines_name(const struct lines *lines)
{
    return lines->name;
}

enum outcome lines_close(struct lines *lines)
{
    enum outcome outcome = lines->outcome;
    if (lines->unit > 1)
        iconv_close(lines->converter);
    if (lines->fd != STDIN_FILENO)
        close(lines->fd);
    free(lines->line.text);
    free(lines);
    return outcome;
}

/* Besides ASCII's: what web pages and word processors paste in, and the end mark of DOS. */
static const char *const blanks[] = {
    " ", "\t", "\f", "\v", "\x1a", "\xc2\xa0", "\xe2\x80\x8b", "\xe2\x80\xaf", "\xe3\x80\x80", NULL,
};

size_t lines_blank_length(const char *text)
{
    size_t len = 0;
    for (const char *const *blank = blanks; *blank != NULL;) {
        if (text[len] == **blank && strncmp(text + len, *blank, strlen(*blank)) == 0) {
            len += strlen(*blank);
            blank = blanks;
        } else {
            blank++;
        }
    }
    return len;
}

void lines_trim(struct line *line)
{
    size_t leading = lines_blank_length(line->text);
    line->text += leading;
    line->len -= leading;
    for (const char *const *blank = blanks; *blank != NULL;) {
        size_t len = strlen(*blank);
        if (line->len >= len && memcmp(line->text + line->len - len, *blank, len) == 0) {
            line->len -= len;
            blank = blanks;
        } else {
            blank++;
        }
    }
    line->text[line->len] = '\0';
}
