#include "redis/net/command.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <larder/larder.h>

#include "redis/net/routes.h"

#define NUMBER_SIZE 21

static bool make_room(struct command *command)
{
    if (command->count < command->capacity)
        return true;
    size_t capacity = 2 * command->capacity + 24;
    const char **words = reallocarray(command->words, capacity, sizeof *words);
    command->words = words != NULL ? words : command->words;
    size_t *lens = reallocarray(command->lens, capacity, sizeof *lens);
    command->lens = lens != NULL ? lens : command->lens;
    char **owned = reallocarray(command->owned, capacity, sizeof *owned);
    command->owned = owned != NULL ? owned : command->owned;
    if (words == NULL || lens == NULL || owned == NULL)
        return false;
    command->capacity = capacity;
    return true;
}

static void add(struct command *command, const char *word, size_t len, char *owned)
{
    command->is_spoilt = command->is_spoilt || word == NULL || !make_room(command);
    if (command->is_spoilt) {
        free(owned);
        return;
    }
    command->words[command->count] = word;
    command->lens[command->count] = len;
    command->owned[command->count++] = owned;
}

void command_add(struct command *command, const void *bytes, size_t len)
{
    add(command, len > 0 ? bytes : "", len, NULL);
}

void command_add_text(struct command *command, const char *text)
{
    add(command, text, strlen(text), NULL);
}

void command_add_texts(struct command *command, const char *const *words)
{
    while (*words != NULL)
        command_add_text(command, *words++);
}

void command_replace(struct command *command, size_t index, const char *text)
{
    if (command->is_spoilt)
        return;
    command->words[index] = text;
    command->lens[index] = strlen(text);
}

void command_add_number(struct command *command, int64_t number)
{
    char *text = malloc(NUMBER_SIZE);
    int len = text != NULL ? snprintf(text, NUMBER_SIZE, "%" PRId64, number) : 0;
    add(command, text, (size_t)len, text);
}

static char *write_namespace(char *to, const char *ns)
{
    if (ns == NULL)
        return stpcpy(to, "%namespaces");
    for (; *ns != '\0'; ns++) {
        const char *escape = *ns == '%' ? "%25" : *ns == '{' ? "%7B" : *ns == '}' ? "%7D" : NULL;
        to = escape != NULL ? stpcpy(to, escape) : mempcpy(to, ns, 1);
    }
    return to;
}

void command_add_key(struct command *command, const struct settings *settings, const char *ns,
                     const char *kind, const void *name, size_t name_len)
{
    char *key = malloc(strlen(settings->prefix) + sizeof ":{%namespaces}:" +
                       3 * (ns != NULL ? strlen(ns) : 0) + strlen(kind) + name_len);
    char *end = key;
    if (key != NULL) {
        end = write_namespace(stpcpy(stpcpy(key, settings->prefix), ":{"), ns);
        end = stpcpy(stpcpy(end, "}:"), kind);
        end = name_len > 0 ? mempcpy(end, name, name_len) : end;
        *end = '\0';
    }
    add(command, key, (size_t)(end - key), key);
}

/* CRC-16/XMODEM of what is between the braces. */
unsigned slot_of(const char *ns)
{
    char tag[3 * LARDER_MAX_NAMESPACE_LEN + 1];
    const char *end = write_namespace(tag, ns);
    unsigned crc = 0;
    for (const char *next = tag; next < end; next++) {
        crc ^= (unsigned)(unsigned char)*next << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
    }
    return crc % SLOT_COUNT;
}

void command_add_tags(struct command *command, const char *const *tags, size_t count)
{
    size_t len = 0;
    for (size_t i = 0; i < count; i++)
        len += strlen(tags[i]) + 1;
    char *joined = malloc(len + 1);
    char *end = joined;
    for (size_t i = 0; joined != NULL && i < count; i++)
        end = stpcpy(end, tags[i]) + 1;
    add(command, joined, len, joined);
}

void command_free(struct command *command)
{
    for (size_t i = 0; i < command->count; i++)
        free(command->owned[i]);
    free(command->words);
    free(command->lens);
    free(command->owned);
    *command = (struct command){0};
}
