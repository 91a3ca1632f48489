/*
 * A step of the build: copies a template to standard output, with what the table of commands says
 * in place of a line that is a marker. So the manual page and the completion cannot drift.
 */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "help.h"

/* One sentence a line, as roff wants it, and `this` in bold. */
static void print_roff(const char *text)
{
    bool bold = false;
    fputs(*text == '.' || *text == '\'' ? "\\&" : "", stdout);
    for (size_t at = 0, column = 0; text[at] != '\0'; at++, column++) {
        char c = text[at];
        if (c == ' ' && at > 0 && (text[at - 1] == '.' || column > 56) &&
            isalpha((unsigned char)text[at + 1])) {
            putchar('\n');
            column = 0;
        } else if (c == '`') {
            bold = !bold;
            fputs(bold ? "\\fB" : "\\fR", stdout);
        } else if (c == '-' || c == '\\') {
            fputs(c == '-' ? "\\-" : "\\e", stdout);
        } else {
            putchar(c);
        }
    }
    putchar('\n');
}

static void print_item(const char *term, const char *text)
{
    char bold[256];
    snprintf(bold, sizeof bold, "`%s`", term);
    puts(".TP");
    for (const char *c = bold; *c != '\0'; c++) {
        if (*c == '`')
            fputs(c == bold ? "\\fB" : "\\fR\n", stdout);
        else
            printf("%s%c", *c == '-' ? "\\" : "", *c);
    }
    print_roff(text);
}

static size_t count_options(const struct command *command)
{
    struct command_option option;
    size_t count = 0;
    while (command_option_at(command, count, &option))
        count++;
    return count;
}

static void print_options(const struct command *command, size_t count)
{
    struct command_option option;
    for (size_t i = 0; i < count && command_option_at(command, i, &option); i++)
        print_item(help_option_term(&option).text, option.help);
}

static void print_common_options(void)
{
    print_options(NULL, count_options(NULL));
}

static void print_commands(void)
{
    const struct command *command;
    for (size_t i = 0; (command = command_at(i)) != NULL; i++) {
        fputs(".SS ", stdout);
        print_roff(help_synopsis(command, "").text);
        print_roff(command->details);
        print_options(command, count_options(command) - count_options(NULL));
        if (command->glossary == NULL)
            continue;
        printf(".PP\n%s:\n", command->glossary_heading);
        for (size_t j = 0; command->glossary(j).name != NULL; j++)
            print_item(command->glossary(j).name, command->glossary(j).help);
    }
}

static void print_spellings(const struct command *command)
{
    struct command_option option;
    printf("        [%s]='", command == NULL ? "-" : command->name);
    for (size_t i = 0; command_option_at(command, i, &option); i++) {
        const char *argument = option.argument == NULL ? "" : option.argument;
        printf("%s--%s=%s", i == 0 ? "" : " ", option.name, argument);
        if (option.letter != '\0')
            printf(" -%c=%s", option.letter, argument);
    }
    puts("'");
}

static void print_completion_tables(void)
{
    const struct command *command;

    puts("    local -A options=(");
    print_spellings(NULL);
    for (size_t i = 0; (command = command_at(i)) != NULL; i++)
        print_spellings(command);
    puts("    )\n    local -A operands=(");
    for (size_t i = 0; (command = command_at(i)) != NULL; i++) {
        printf("        [%s]='", command->name);
        for (const struct command_operand *row = command->operands; row->name != NULL; row++)
            printf("%s%s ", row->name, row->traits & WORD_REPEATS ? "..." : "");
        puts("'");
    }
    puts("    )\n    local -A terms=(");
    for (size_t i = 0; (command = command_at(i)) != NULL; i++) {
        printf("        [%s]='", command->name);
        for (size_t j = 0; command->glossary != NULL && command->glossary(j).name != NULL; j++)
            printf("%s ", command->glossary(j).name);
        puts("'");
    }
    puts("    )");
}

int main(int argc, char **argv)
{
    FILE *template = argc == 2 ? fopen(argv[1], "re") : NULL;
    if (template == NULL) {
        fputs("usage: generate_docs TEMPLATE, which must be readable\n", stderr);
        return EXIT_FAILURE;
    }
    char line[1024];
    while (fgets(line, sizeof line, template) != NULL) {
        if (strstr(line, "@COMMANDS@") != NULL)
            print_commands();
        else if (strstr(line, "@OPTIONS@") != NULL)
            print_common_options();
        else if (strstr(line, "@TABLES@") != NULL)
            print_completion_tables();
        else
            fputs(line, stdout);
    }
    bool failed = ferror(template) != 0 || fflush(stdout) != 0;
    fclose(template);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
