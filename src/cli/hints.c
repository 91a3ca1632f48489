#include "hints.h"

#include <stdio.h>
#include <string.h>

#include "commands/entry_state.h"
#include "commands/export_format.h"
#include "io/human.h"
#include "option.h"

static bool find_option(const struct command *command, const char *name,
                        struct command_option *option)
{
    for (size_t i = 0; name != NULL && command_option_at(command, i, option); i++) {
        if (strcmp(option->name, name) == 0)
            return true;
    }
    return false;
}

static bool would_take(const struct command_option *option, const char *word)
{
    struct invocation scratch = {0};
    return word[0] != '\0' && option_store(option, word, &scratch) == NULL;
}

static bool is_path(const char *word)
{
    return word[0] == '/' || strncmp(word, "./", 2) == 0;
}

/* With the first `len` bytes of the word as its value, quoted if a shell needs that. */
static void suggest_option(const char *word, const char *name, int len, const char *rest)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
                                "_-+=:./,@%";
    const char *quote = (int)strspn(word, plain) < len ? "'" : "";
    report("unexpected argument \"%s\"; did you mean \"--%s %s%.*s%s\"?%s", word, name, quote, len,
           word, quote, rest);
}

/* The length of what comes before a final run of stars, or -1 if it is a pattern of another kind.
 */
static int prefix_length(const char *pattern)
{
    size_t len = strcspn(pattern, "*?");
    return pattern[len + strspn(pattern + len, "*")] == '\0' ? (int)len : -1;
}

void hint_stray_argument(const struct invocation *call, const char *word)
{
    const struct command *command = call->command;
    struct command_option option;
    bool fits = find_option(command, command->stray_option, &option) && would_take(&option, word);
    bool is_prefix = fits && strcmp(option.name, "prefix") == 0;

    if (is_prefix && prefix_length(word) > 0)
        suggest_option(word, option.name, prefix_length(word),
                       strchr(word, '*') == NULL ? " A namespace goes after -n." : "");
    else if (is_prefix && prefix_length(word) == 0)
        report("unexpected argument \"%s\"; without it, %s takes every key", word, command->name);
    else if (is_prefix)
        report("unexpected argument \"%s\"; there are no patterns, only --prefix", word);
    else if (fits)
        suggest_option(word, option.name, (int)strlen(word), "");
    else if (command->operands[0].name == NULL && is_path(word))
        suggest_option(word, "dir", (int)strlen(word), "");
    else if (command->stray_advice != NULL)
        report("unexpected argument \"%s\"; %s", word, command->stray_advice);
    else
        report("unexpected argument \"%s\"", word);
}

/* Copies the namespace of the first entry that is not the library's own. False if there is none. */
static bool find_first(larder *cache, uint32_t flags, char ns[LARDER_MAX_NAMESPACE_LEN + 1])
{
    larder_cursor *cursor;
    if (larder_cursor_open(cache, &(larder_cursor_options){.flags = flags}, &cursor) != LARDER_OK)
        return false;
    const void *key;
    size_t key_len;
    bool found = false;
    while (!found && larder_cursor_next(cursor, &key, &key_len, NULL) == LARDER_OK)
        found = !record_is_internal(larder_cursor_namespace(cursor));
    if (found)
        snprintf(ns, LARDER_MAX_NAMESPACE_LEN + 1, "%s", larder_cursor_namespace(cursor));
    larder_cursor_close(cursor);
    return found;
}

void hint_other_namespaces(larder *cache)
{
    char other[LARDER_MAX_NAMESPACE_LEN + 1];
    if (report_has_audience() && !record_is_internal(larder_namespace(cache)) &&
        !find_first(cache, 0, other) && find_first(cache, LARDER_CURSOR_EVERY_NAMESPACE, other))
        report("the namespace \"%s\" is empty, but others are not, such as \"%s\"; "
               "`larder namespaces` lists them, and -n chooses one",
               larder_namespace(cache), other);
}

void hint_state(const char *key, const larder_info *info)
{
    enum entry_state state = report_has_audience() ? entry_state_of(info) : ENTRY_PRESENT;
    if (state == ENTRY_STALE)
        report("%s has been stale for %s", key,
               human_age(info->age_ms - entry_fresh_for(info)).text);
    else if (state == ENTRY_NOT_FOUND)
        report("%s is a cached not-found", key);
}

void hint_no_patterns(const char *text, const char *command)
{
    if (report_has_audience() && text != NULL && strchr(text, '*') != NULL)
        report("\"*\" is an ordinary character; `larder %s --prefix` takes the start of a key",
               command);
}
