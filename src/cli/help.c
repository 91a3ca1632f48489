#include "help.h"

#include <stdio.h>
#include <string.h>

#include "io/output.h"

enum {
    PAGE_WIDTH = 80,
    SECOND_COLUMN = 30
};

/* Fills lines that start at `indent`, where the cursor already is. */
static void print_wrapped(const char *text, int indent)
{
    int column = indent;
    while (*text != '\0') {
        int len = (int)strcspn(text, " ");
        if (column > indent && column + 1 + len >= PAGE_WIDTH) {
            output_format("\n%*s", indent, "");
            column = indent;
        }
        int gap = column > indent ? 1 : 0;
        output_format("%*s%.*s", gap, "", len, text);
        column += gap + len;
        text += len;
        text += strspn(text, " ");
    }
    output_format("\n");
}

static void print_row(const char *term, const char *text)
{
    int gap = SECOND_COLUMN - 2 - (int)strlen(term);
    if (gap >= 2)
        output_format("  %s%*s", term, gap, "");
    else
        output_format("  %s\n%*s", term, SECOND_COLUMN, "");
    print_wrapped(text, SECOND_COLUMN);
}

struct phrase help_option_term(const struct command_option *option)
{
    struct phrase term;
    char letter[8] = "";

    if (option->letter != '\0')
        snprintf(letter, sizeof letter, "-%c, ", option->letter);
    snprintf(term.text, sizeof term.text, "%s--%s%s%s", letter, option->name,
             option->argument == NULL ? "" : " ", option->argument == NULL ? "" : option->argument);
    return term;
}

static void print_options(const struct command *command)
{
    struct command_option option;

    output_format("\nOptions:\n");
    for (size_t i = 0; command_option_at(command, i, &option); i++)
        print_row(help_option_term(&option).text, option.help);
}

struct phrase help_synopsis(const struct command *command, const char *options)
{
    struct phrase synopsis;

    snprintf(synopsis.text, sizeof synopsis.text, "%s", command->name);
    for (const struct command_operand *operand = command->operands; operand->name != NULL;
         operand++) {
        size_t len = strlen(synopsis.text);
        bool optional = (operand->traits & WORD_OPTIONAL) != 0;
        bool dashes = (operand->traits & WORD_AFTER_DASHES) != 0;
        snprintf(synopsis.text + len, sizeof synopsis.text - len, "%s %s%s%s%s%s",
                 dashes ? options : "", dashes ? "-- " : "", optional ? "[" : "", operand->name,
                 operand->traits & WORD_REPEATS ? "..." : "", optional ? "]" : "");
        if (dashes)
            options = "";
    }
    size_t len = strlen(synopsis.text);
    snprintf(synopsis.text + len, sizeof synopsis.text - len, "%s", options);
    return synopsis;
}

static void print_overview(void)
{
    output_format("Usage: larder [-d DIR] [-n NAME] COMMAND [ARGUMENT...] [OPTION...]\n\n"
                  "A cache shared by the worker processes of one host.\n\n"
                  "Commands:\n");
    for (size_t i = 0; command_at(i) != NULL; i++)
        print_row(help_synopsis(command_at(i), "").text, command_at(i)->summary);
    print_options(NULL);
    output_format("\nOptions may come anywhere; \"--\" ends them.\n\n"
                  "Exit status: 0 done; 1 absent, refused or over a limit; 2 bad usage or input;\n"
                  "3 no primary, or an I/O failure.\n");
}

void help_print(const struct command *command)
{
    if (command == NULL) {
        print_overview();
        return;
    }
    output_format("Usage: larder %s\n\n", help_synopsis(command, " [OPTION...]").text);
    print_wrapped(command->details, 0);
    print_options(command);
    if (command->glossary == NULL)
        return;
    output_format("\n%s:\n", command->glossary_heading);
    for (size_t i = 0; command->glossary(i).name != NULL; i++)
        print_row(command->glossary(i).name, command->glossary(i).help);
}

enum outcome help_run(const struct invocation *call, larder *cache)
{
    (void)cache;
    const struct command *topic = NULL;
    if (call->operands.count > 0) {
        topic = command_find(call->operands.items[0]);
        if (topic == NULL)
            return OUTCOME_USAGE;
    }
    help_print(topic);
    return OUTCOME_DONE;
}
