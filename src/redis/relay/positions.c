/* The file is text: a first line, "EPOCH-NUMBER NAMESPACE" with each name in hex, a last line. */
#include "redis/relay/positions.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "redis/descriptor.h"
#include "redis/net/command.h"

#define FIRST_LINE "larder-redis 1\n"
#define LAST_LINE "end\n"

bool position_parse(const char *text, struct position *position)
{
    char *end;
    if (!isdigit((unsigned char)*text))
        return false;
    position->epoch = strtoull(text, &end, 10);
    if (end[0] != '-' || !isdigit((unsigned char)end[1]))
        return false;
    position->number = strtoull(end + 1, NULL, 10);
    return true;
}

struct follower *positions_add(struct positions *positions, const char *ns,
                               struct position position)
{
    FOR_EACH_FOLLOWER (follower, positions) {
        if (strcmp(follower->ns, ns) == 0)
            return follower;
    }
    struct follower *fresh = malloc(sizeof *fresh);
    if (fresh == NULL)
        return NULL;
    *fresh = (struct follower){.position = position, .slot = slot_of(ns)};
    snprintf(fresh->ns, sizeof fresh->ns, "%s", ns);
    SLIST_INSERT_HEAD(&positions->followers, fresh, of_positions);
    positions->is_dirty = true;
    return fresh;
}

void positions_clear(struct positions *positions)
{
    while (!SLIST_EMPTY(&positions->followers)) {
        struct follower *first = SLIST_FIRST(&positions->followers);
        SLIST_REMOVE_HEAD(&positions->followers, of_positions);
        free(first);
    }
}

static bool read_line(struct positions *positions, const char *line)
{
    char ns[LARDER_MAX_NAMESPACE_LEN + 1];
    struct position position;
    const char *hex = strchr(line, ' ');
    size_t digits = hex != NULL ? strspn(++hex, "0123456789abcdef") : 0;
    if (!position_parse(line, &position) || digits == 0 || digits % 2 != 0 ||
        digits / 2 >= sizeof ns || hex[digits] != '\n')
        return false;
    for (size_t i = 0; i < digits / 2; i++)
        ns[i] = (char)strtol((char[]){hex[2 * i], hex[2 * i + 1], '\0'}, NULL, 16);
    ns[digits / 2] = '\0';
    return strlen(ns) == digits / 2 && positions_add(positions, ns, position) != NULL;
}

static FILE *open_stream(const char *path, int flags, const char *mode)
{
    return descriptor_open_stream(path, flags | O_NOFOLLOW | O_NONBLOCK, mode);
}

bool positions_load(struct positions *positions, const char *path)
{
    char line[2 * LARDER_MAX_NAMESPACE_LEN + 64];
    FILE *file = open_stream(path, O_RDONLY, "r");
    if (file == NULL)
        return errno == ENOENT;
    bool is_sound = fgets(line, sizeof line, file) != NULL && strcmp(line, FIRST_LINE) == 0;
    while (is_sound && (is_sound = fgets(line, sizeof line, file) != NULL) &&
           strcmp(line, LAST_LINE) != 0)
        is_sound = read_line(positions, line);
    fclose(file);
    return is_sound;
}

/* A file of ours begins with the first line, or with as much of it as was written. */
static bool is_free_or_ours(const char *path)
{
    char start[sizeof FIRST_LINE - 1];
    FILE *file = open_stream(path, O_RDONLY, "r");
    if (file == NULL)
        return errno == ENOENT;
    size_t len = fread(start, 1, sizeof start, file);
    bool is_ours = !ferror(file) && memcmp(start, FIRST_LINE, len) == 0;
    fclose(file);
    errno = EEXIST;
    return is_ours;
}

bool positions_save(struct positions *positions, const char *path)
{
    char temporary[PATH_MAX + 32];
    snprintf(temporary, sizeof temporary, "%s.tmp", path);
    /* The primary has vouched for what was there at its start, though that may be damaged. */
    if (positions->has_saved && !(is_free_or_ours(path) && is_free_or_ours(temporary)))
        return false;
    unlink(temporary);
    FILE *file = open_stream(temporary, O_WRONLY | O_CREAT | O_EXCL, "w");
    if (file == NULL)
        return false;
    fputs(FIRST_LINE, file);
    FOR_EACH_FOLLOWER (follower, positions) {
        fprintf(file, "%" PRIu64 "-%" PRIu64 " ", follower->position.epoch,
                follower->position.number);
        for (const char *next = follower->ns; *next != '\0'; next++)
            fprintf(file, "%02x", (unsigned char)*next);
        fputc('\n', file);
    }
    fputs(LAST_LINE, file);
    bool is_written = !ferror(file);
    is_written &= fclose(file) == 0;
    positions->is_dirty = !is_written || rename(temporary, path) != 0;
    positions->has_saved |= !positions->is_dirty;
    return !positions->is_dirty;
}
