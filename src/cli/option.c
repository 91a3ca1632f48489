#include "option.h"

#include <bsd/stdlib.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "commands/types.h"
#include "suggest.h"

__attribute__((format(printf, 1, 2))) static const char *problem(const char *format, ...)
{
    static char text[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    return text;
}

static const char *store_switch(const char *name, const char *text, bool *field)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    for (size_t i = 0; i < sizeof words / sizeof words[0]; i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *field = i % 2 == 1;
            return NULL;
        }
    }
    return problem("%s: \"%s\" is neither yes nor no", name, text);
}

static const char *store_duration(const char *name, const char *text, int64_t *field)
{
    if (larder_parse_duration(text, field) == LARDER_OK)
        return NULL;
    return problem("%s: %s", name, larder_errmsg(NULL));
}

static const char *store_integer(const char *name, const char *text, int64_t least, int64_t *field)
{
    const char *fault;
    *field = strtonum(text, least, INT64_MAX, &fault);
    if (fault == NULL)
        return NULL;
    return problem("%s: \"%s\" is not an integer from %" PRId64 " to %" PRId64, name, text, least,
                   INT64_MAX);
}

static const char *store_type(const char *name, const char *text, larder_type *field)
{
    if (type_find(text, field))
        return NULL;
    struct suggestion suggestion = {text};
    for (size_t i = 0; type_glossary(i).name != NULL; i++)
        suggest_offer(&suggestion, type_glossary(i).name);
    return problem("%s: \"%s\" is not a type%s", name, text, suggest_text(&suggestion, ""));
}

/* The ways in which other programs say "none" or "no limit". */
static bool means_none(const char *text)
{
    static const char *const words[] = {"-1",        "no",       "none",    "off",
                                        "false",     "never",    "forever", "disabled",
                                        "unlimited", "infinite", "inf"};
    for (size_t i = 0; i < sizeof words / sizeof words[0]; i++) {
        if (strcasecmp(text, words[i]) == 0)
            return true;
    }
    uint64_t bytes;
    return larder_parse_size(text, &bytes) == LARDER_OK && bytes == 0;
}

static const char *store(const struct command_option *option, const char *text,
                         struct invocation *call)
{
    void *field = (char *)call + option->offset;

    switch (option->type) {
    case OPTION_SWITCH:
        return store_switch(option->name, text, field);
    case OPTION_TEXT:
        *(const char **)field = text;
        break;
    case OPTION_LIST:
        words_append(field, text);
        break;
    case OPTION_INTEGER:
        return store_integer(option->name, text, INT64_MIN, field);
    case OPTION_COUNT:
        return store_integer(option->name, text, 1, field);
    case OPTION_DURATION:
        return store_duration(option->name, text, field);
    case OPTION_TTL:
        *(int64_t *)field = LARDER_NEVER;
        return strcasecmp(text, "never") == 0 ? NULL : store_duration(option->name, text, field);
    case OPTION_TYPE:
        return store_type(option->name, text, field);
    case OPTION_SETTING:
        return larder_config_set(field, option->name, text) == LARDER_OK ? NULL
                                                                         : larder_errmsg(NULL);
    case OPTION_REDIS:
        return larder_redis_config_set(field, option->name, text) == LARDER_OK
                   ? NULL
                   : larder_errmsg(NULL);
    }
    return NULL;
}

const char *option_store(const struct command_option *option, const char *text,
                         struct invocation *call)
{
    const char *fault = store(option, text, call);
    if (fault == NULL || option->argument == NULL)
        return fault;

    char cause[768];
    snprintf(cause, sizeof cause, "%s", fault);
    struct invocation scratch = {0};
    static const char *const words[] = {"off", "never"};
    for (size_t i = 0; i < sizeof words / sizeof words[0] && means_none(text); i++) {
        if (store(option, words[i], &scratch) == NULL)
            return problem("%s; did you mean \"%s\"?", cause, words[i]);
    }
    return problem("%s", cause);
}
