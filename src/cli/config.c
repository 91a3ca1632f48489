/*
 * inih tells comments, headings and settings apart, and finds the names. It is given one line at a
 * time and its values are not used: as commonly built, it cuts a line at 200 bytes, ends a value at
 * " ;" even between quotes, and joins an indented line to the one before.
 */
#include "config.h"

#include <ctype.h>
#include <ini.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "io/lines.h"
#include "io/utf8.h"
#include "option.h"
#include "suggest.h"

enum {
    MAX_LINE = 16 * 1024,
    MAX_FILE = 1024 * 1024,
    MAX_NAME = 128,
    MAX_BAD_LINES = 20
};

struct config_setting {
    struct config_setting *earlier;
    const char *name;
    uint64_t line;
    char value[];
};

struct reading {
    struct invocation *call;
    const char *file;
    struct line line;
    char name[MAX_NAME]; /* empty for a comment or a heading */
};

static enum outcome refuse(const struct reading *reading, const char *cause)
{
    report("%s: line %" PRIu64 ": %s", reading->file, reading->line.number, cause);
    return OUTCOME_USAGE;
}

static int take_name(void *arg, const char *section, const char *name, const char *value)
{
    struct reading *reading = arg;
    (void)section;
    (void)value;
    snprintf(reading->name, sizeof reading->name, "%s", name);
    return name[0] != '\0';
}

static bool is_separator(char c)
{
    return c == '-' || c == '_' || c == '.' || c == ' ' || c == '"' || c == '\'';
}

/* "max-value" may be written "Max_Value", "maxValue", "max value" or "--max-value". */
static bool spells(const char *typed, const char *name)
{
    for (;; typed++, name++) {
        while (is_separator(*typed))
            typed++;
        name += *name == '-';
        if (tolower((unsigned char)*typed) != *name)
            return false;
        if (*name == '\0')
            return true;
    }
}

static bool find_setting(struct reading *reading, struct command_option *option, size_t *index)
{
    struct line name = {reading->name, strlen(reading->name)};
    lines_trim(&name);

    struct suggestion suggestion = {name.text};
    for (*index = 0; command_option_at(reading->call->command, *index, option); ++*index) {
        if (option->traits & WORD_FLAG_ONLY)
            continue;
        if (spells(name.text, option->name))
            return true;
        suggest_offer(&suggestion, option->name);
    }
    report("%s: line %" PRIu64 ": unknown setting \"%s\"; the nearest is \"%s\"", reading->file,
           reading->line.number, name.text, suggestion.nearest);
    return false;
}

static bool begins_comment(const char *text)
{
    return *text == '#' || *text == ';';
}

static char *cut_unquoted(char *text)
{
    struct line value = {text};
    for (; text[value.len] != '\0'; value.len++) {
        size_t blank = lines_blank_length(text + value.len);
        if (blank > 0 && begins_comment(text + value.len + blank))
            break;
    }
    text[value.len] = '\0';
    lines_trim(&value);
    return value.text;
}

/* Drops quotes and a comment, in place. NULL if the quotes do not enclose the whole value. */
static char *cut_value(char *text)
{
    static const char *const quotes[][2] = {{"\"", "\""}, {"'", "'"}, {"“", "”"}, {"‘", "’"}};
    char *start = text + lines_blank_length(text);

    for (size_t i = 0; i < sizeof quotes / sizeof quotes[0]; i++) {
        if (strncmp(start, quotes[i][0], strlen(quotes[i][0])) != 0)
            continue;
        start += strlen(quotes[i][0]);
        char *end = strstr(start, quotes[i][1]);
        if (end == NULL)
            return NULL;
        const char *rest = end + strlen(quotes[i][1]);
        rest += lines_blank_length(rest);
        *end = '\0';
        return *rest == '\0' || begins_comment(rest) ? start : NULL;
    }
    return cut_unquoted(text);
}

static const char *fault_of(const char *value)
{
    if (value == NULL)
        return "the value's quotes are not closed, or something follows them";
    if (value[0] == '\0')
        return "the value is empty; remove the line to get the default";
    if (!utf8_is_valid(value, strlen(value)))
        return "the value is not valid text; save the file as UTF-8 or UTF-16";
    if (value[0] == '~' || value[0] == '$')
        return "\"~\" and variables are not expanded here; write the value out";
    return NULL;
}

static const struct config_setting *latest(const struct invocation *call, const char *name)
{
    const struct config_setting *setting = call->from_file;
    while (setting != NULL && strcmp(setting->name, name) != 0)
        setting = setting->earlier;
    return setting;
}

/* The copy that the invocation may point into. */
static const char *remember(struct reading *reading, const char *name, const char *value)
{
    const struct config_setting *before = latest(reading->call, name);
    if (before != NULL && strcmp(before->value, value) != 0)
        report("%s: line %" PRIu64 ": warning: this overrides the %s of line %" PRIu64,
               reading->file, reading->line.number, name, before->line);

    size_t size = strlen(value) + 1;
    struct config_setting *setting = malloc(sizeof *setting + size);
    if (setting == NULL)
        return NULL;
    *setting = (struct config_setting){reading->call->from_file, name, reading->line.number};
    reading->call->from_file = setting;
    return memcpy(setting->value, value, size);
}

static enum outcome take_setting(struct reading *reading, char *text)
{
    struct command_option option;
    size_t index;
    if (!find_setting(reading, &option, &index))
        return OUTCOME_USAGE;
    const char *value = cut_value(text);
    if (fault_of(value) != NULL)
        return refuse(reading, fault_of(value));

    /* A line that a flag overrides is still checked, or it would fail on the day the flag goes. */
    struct invocation unused = {0};
    bool overridden = reading->call->given[index];
    if (!overridden && (value = remember(reading, option.name, value)) == NULL)
        return report_no_memory();
    const char *problem = option_store(&option, value, overridden ? &unused : reading->call);
    return problem == NULL ? OUTCOME_DONE : refuse(reading, problem);
}

static enum outcome take_line(struct reading *reading)
{
    struct line *line = &reading->line;
    if (strlen(line->text) < line->len)
        return refuse(reading, "the line holds a NUL byte");
    lines_trim(line);

    char head[MAX_NAME];
    snprintf(head, sizeof head, "%s", line->text);
    reading->name[0] = '\0';
    if (ini_parse_string(head, take_name, reading) != 0)
        return refuse(reading, "expected \"name = value\"");
    if (reading->name[0] != '\0')
        return take_setting(reading, line->text + strcspn(line->text, "=:") + 1);
    if (line->text[0] == '[' && cut_unquoted(strchr(line->text, ']') + 1)[0] != '\0')
        return refuse(reading, "a heading must have a line to itself");
    return OUTCOME_DONE;
}

enum outcome config_read(struct invocation *call)
{
    struct lines *lines;
    enum outcome worst = lines_open(call->config_path, MAX_LINE, &lines);
    if (worst != OUTCOME_DONE)
        return worst;

    struct reading reading = {call, lines_name(lines)};
    for (int bad = 0; bad < MAX_BAD_LINES && lines_next(lines, &reading.line);) {
        if (reading.line.too_long || lines_bytes_read(lines) > MAX_FILE) {
            worst = refuse(&reading, reading.line.too_long ? "the line is over the limit of 16 KiB"
                                                           : "the file is over the limit of 1 MiB");
            break;
        }
        enum outcome outcome = take_line(&reading);
        bad += outcome != OUTCOME_DONE;
        worst = outcome_worse(worst, outcome);
    }
    return outcome_worse(worst, lines_close(lines));
}

void config_blame(const struct invocation *call, const char *complaint)
{
    for (const char *word = complaint; *word != '\0'; word += strspn(word, " ,;:")) {
        char name[MAX_NAME];
        int len = (int)strcspn(word, " ,;:");
        snprintf(name, sizeof name, "%.*s", len, word);
        const struct config_setting *setting = latest(call, name);
        if (setting != NULL) {
            report("%s: line %" PRIu64 ": %s", call->config_path, setting->line, complaint);
            return;
        }
        word += len;
    }
    report("%s", complaint);
}

void config_forget(struct invocation *call)
{
    while (call->from_file != NULL) {
        struct config_setting *setting = call->from_file;
        call->from_file = setting->earlier;
        free(setting);
    }
}
