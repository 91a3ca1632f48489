/*
 * Two passes: the first finds the command among the options, the second reads the options as that
 * command defines them. getopt_long() would take "-5" for an option, and would accept
 * abbreviations, which turn ambiguous whenever an option is added.
 */
#include "arguments.h"

#include <assert.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config.h"
#include "hints.h"
#include "option.h"
#include "suggest.h"

struct scanner {
    char **next;
    const struct command *command; /* NULL in the first pass, which knows every option */
    bool options_ended;
};

enum token_kind {
    TOKEN_END,
    TOKEN_OPERAND,
    TOKEN_OPTION,
    TOKEN_MISTAKE /* already reported */
};

struct token {
    const char *text; /* the operand or the option's value; "yes" for a switch */
    struct command_option option;
    size_t option_index;
};

/* Whether `word` spells `option`. If so, *attached is the value within the word, or NULL. */
static bool spells(const char *word, const struct command_option *option, const char **attached)
{
    if (word[1] != '-') {
        *attached = word[2] == '\0' ? NULL : word + 2;
        return word[1] == option->letter && (*attached == NULL || option->argument != NULL);
    }
    const char *name = word + 2;
    size_t len = strcspn(name, "=");
    *attached = name[len] == '\0' ? NULL : name + len + 1;
    return strlen(option->name) == len && strncmp(name, option->name, len) == 0;
}

static bool find_option_of(const struct command *command, const char *word, struct token *token)
{
    for (size_t i = 0; command_option_at(command, i, &token->option); i++) {
        token->option_index = i;
        if (spells(word, &token->option, &token->text))
            return true;
    }
    return false;
}

static bool find_option(const struct scanner *scanner, const char *word, struct token *token)
{
    if (scanner->command != NULL)
        return find_option_of(scanner->command, word, token);
    for (size_t i = 0; command_at(i) != NULL; i++) {
        if (find_option_of(command_at(i), word, token))
            return true;
    }
    return false;
}

static enum token_kind scan_value(struct scanner *scanner, struct token *token)
{
    const struct command_option *option = &token->option;
    if (option->argument == NULL) {
        if (token->text != NULL) {
            report("--%s takes no value", option->name);
            return TOKEN_MISTAKE;
        }
        token->text = "yes";
    } else if (token->text == NULL) {
        if (*scanner->next == NULL) {
            report("missing %s after --%s", option->argument, option->name);
            return TOKEN_MISTAKE;
        }
        token->text = *scanner->next++;
    }
    return TOKEN_OPTION;
}

static bool is_negative_number(const char *word)
{
    return isdigit((unsigned char)word[word[1] == '.' ? 2 : 1]) != 0;
}

static void report_unknown_option(const struct command *command, const char *word)
{
    char name[64];
    const char *start = word + strspn(word, "-");
    snprintf(name, sizeof name, "%.*s", (int)strcspn(start, "="), start);

    struct suggestion suggestion = {name};
    struct command_option option;
    for (size_t i = 0; command_option_at(command, i, &option); i++)
        suggest_offer(&suggestion, option.name);
    /* Its value may be a password. */
    report("unknown option \"%.*s\"%s", (int)strcspn(word, "="), word,
           suggest_text(&suggestion, "--"));
}

static enum token_kind scan(struct scanner *scanner, struct token *token)
{
    if (!scanner->options_ended && *scanner->next != NULL && strcmp(*scanner->next, "--") == 0) {
        scanner->options_ended = true;
        scanner->next++;
    }
    if (*scanner->next == NULL)
        return TOKEN_END;

    const char *word = *scanner->next++;
    if (!scanner->options_ended && word[0] == '-' && word[1] != '\0') {
        if (find_option(scanner, word, token))
            return scan_value(scanner, token);
        if (!is_negative_number(word)) {
            report_unknown_option(scanner->command, word);
            return TOKEN_MISTAKE;
        }
    }
    token->text = word;
    return TOKEN_OPERAND;
}

static bool take_option(const struct token *token, struct invocation *call)
{
    const struct command_option *option = &token->option;
    if (token->text[0] == '\0' && !(option->traits & WORD_MAY_BE_EMPTY)) {
        report("the value of --%s is empty", option->name);
        return false;
    }
    assert(token->option_index < COMMAND_MAX_ACCEPTED);
    if (call->given[token->option_index] && option->argument != NULL &&
        !(option->traits & WORD_REPEATS)) {
        report("--%s may be given only once", option->name);
        return false;
    }
    call->given[token->option_index] = true;

    const char *problem = option_store(option, token->text, call);
    if (problem != NULL)
        report("--%s", problem);
    return problem == NULL;
}

static bool check_operands(const struct invocation *call)
{
    const struct command_operand *expected = call->command->operands;
    bool satisfied = false;

    for (size_t i = 0; i < call->operands.count; i++) {
        const char *word = call->operands.items[i];
        if (expected->name == NULL) {
            hint_stray_argument(call, word);
            return false;
        }
        if (word[0] == '\0' && !(expected->traits & WORD_MAY_BE_EMPTY)) {
            report("%s is empty", expected->name);
            return false;
        }
        if (i < call->operands_before_dashes && (expected->traits & WORD_AFTER_DASHES)) {
            report("missing \"--\" before %s", expected->name);
            return false;
        }
        satisfied = (expected->traits & WORD_REPEATS) != 0;
        if (!satisfied)
            expected++;
    }
    if (satisfied || expected->name == NULL || (expected->traits & WORD_OPTIONAL))
        return true;
    report("missing %s", expected->name);
    return false;
}

static bool check_invocation(const struct invocation *call)
{
    if (call->help || call->version)
        return true;
    if (call->command == NULL) {
        report("missing COMMAND");
        return false;
    }
    const struct command *command = call->command;
    if (!check_operands(call))
        return false;
    const char *conflict = command->conflict == NULL ? NULL : command->conflict(call);
    if (conflict != NULL) {
        report("%s", conflict);
        return false;
    }
    /* Scripts and aliases give such options, so they are not refused. */
    if (command->ignores_namespace && call->ns != NULL)
        report("warning: --namespace has no effect: %s covers the whole cache", command->name);
    const char *warning = command->warning == NULL ? NULL : command->warning(call);
    if (warning != NULL)
        report("warning: %s", warning);
    return true;
}

/* Leaves call->command NULL if the words are all options. */
static bool find_command(char **words, struct invocation *call)
{
    struct scanner scanner = {.next = words};
    struct token token;
    enum token_kind kind = TOKEN_OPTION;

    while (kind == TOKEN_OPTION)
        kind = scan(&scanner, &token);
    if (kind != TOKEN_OPERAND)
        return kind == TOKEN_END;
    call->command = command_find(token.text);
    return call->command != NULL;
}

static bool read_words(char **words, struct invocation *call)
{
    struct scanner scanner = {.next = words, .command = call->command};
    struct token token;
    bool past_command = false;

    for (;;) {
        switch (scan(&scanner, &token)) {
        case TOKEN_END:
            return true;
        case TOKEN_MISTAKE:
            return false;
        case TOKEN_OPERAND:
            if (past_command)
                words_append(&call->operands, token.text);
            if (!scanner.options_ended)
                call->operands_before_dashes = call->operands.count;
            past_command = true;
            break;
        case TOKEN_OPTION:
            if (!take_option(&token, call))
                return false;
            break;
        }
    }
}

enum outcome arguments_parse(int argc, char **argv, struct invocation *call)
{
    *call = (struct invocation){
        .operands.items = calloc((size_t)argc + 1, sizeof(const char *)),
        .tags.items = calloc((size_t)argc + 1, sizeof(const char *)),
        .labels.items = calloc((size_t)argc + 1, sizeof(const char *)),
        .by = 1,
        .interval_ms = 1000,
    };
    if (call->operands.items == NULL || call->tags.items == NULL || call->labels.items == NULL)
        return report_no_memory();

    char **words = argc > 0 ? argv + 1 : argv;
    if (find_command(words, call) && read_words(words, call)) {
        bool reads_file = call->config_path != NULL && !call->help && !call->version;
        enum outcome outcome = reads_file ? config_read(call) : OUTCOME_DONE;
        if (outcome != OUTCOME_DONE || check_invocation(call))
            return outcome;
    }
    if (call->command == NULL)
        report("see `larder --help`");
    else
        report("see `larder %s --help`", call->command->name);
    return OUTCOME_USAGE;
}

void arguments_free(struct invocation *call)
{
    free(call->operands.items);
    free(call->tags.items);
    free(call->labels.items);
    config_forget(call);
}
