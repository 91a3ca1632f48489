#include "command.h"

#include <stdio.h>
#include <string.h>

#include "suggest.h"

#define FIELD(name) offsetof(struct invocation, name)

/* The last -d or -n wins, so that a shell alias can supply a default. */
static const struct command_option common_options[] = {
    {"dir", "DIR",
     "the cache directory; default $LARDER_DIR, else larder under the XDG cache directory",
     FIELD(dir), OPTION_TEXT, WORD_REPEATS, 'd'},
    {"namespace", "NAME", "the namespace of keys and tags; default \"default\"", FIELD(ns),
     OPTION_TEXT, WORD_REPEATS | WORD_FLAG_ONLY, 'n'},
    {"help", NULL, "show this help", FIELD(help), OPTION_SWITCH, WORD_FLAG_ONLY, 'h'},
    {"version", NULL, "show the release", FIELD(version), OPTION_SWITCH, WORD_FLAG_ONLY},
};

static bool is_known_as(const struct command *command, const char *name)
{
    char word[32];
    snprintf(word, sizeof word, " %s ", name);
    return command->known_elsewhere_as != NULL &&
           strcasestr(command->known_elsewhere_as, word) != NULL;
}

const struct command *command_find(const char *name)
{
    const struct command *command;
    struct suggestion suggestion = {name};

    for (size_t i = 0; (command = command_at(i)) != NULL; i++) {
        if (strcmp(command->name, name) == 0)
            return command;
        if (is_known_as(command, name))
            suggestion = (struct suggestion){name, command->name};
        suggest_offer(&suggestion, command->name);
    }
    report("unknown command \"%s\"%s", name, suggest_text(&suggestion, ""));
    return NULL;
}

static size_t count_own_options(const struct command *command)
{
    size_t count = 0;
    while (command != NULL && command->options[count].name != NULL)
        count++;
    return count;
}

static size_t count_settings(const struct command *command, const larder_setting *(*at)(size_t))
{
    size_t count = 0;
    while (command != NULL && command->takes_settings && at(count) != NULL)
        count++;
    return count;
}

static struct command_option option_of_setting(const larder_setting *setting, size_t offset,
                                               enum option_type type)
{
    return (struct command_option){setting->name, setting->argument, setting->help, offset,
                                   type,          WORD_REPEATS};
}

bool command_option_at(const struct command *command, size_t index, struct command_option *option)
{
    size_t first_setting = count_own_options(command);
    size_t first_redis = first_setting + count_settings(command, larder_config_setting);
    size_t first_common = first_redis + count_settings(command, larder_redis_config_setting);

    if (index < first_setting)
        *option = command->options[index];
    else if (index < first_redis)
        *option = option_of_setting(larder_config_setting(index - first_setting), FIELD(config),
                                    OPTION_SETTING);
    else if (index < first_common)
        *option = option_of_setting(larder_redis_config_setting(index - first_redis),
                                    FIELD(redis_config), OPTION_REDIS);
    else if (index - first_common < sizeof common_options / sizeof common_options[0])
        *option = common_options[index - first_common];
    else
        return false;
    return true;
}
