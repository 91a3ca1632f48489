/* Any part of a mistyped URL may be the password, so no message quotes one. */
#include "redis/url.h"

#include <bsd/stdlib.h>
#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "base/checks.h"

static larder_status refuse(const char *what, const char *problem)
{
    return REFUSE(NULL, LARDER_INVALID, "the %s in the Redis URL %s", what, problem);
}

static larder_status decode(const char *what, const char *from, const char *end, char *to,
                            size_t size)
{
    size_t len = 0;
    for (; from < end; from++) {
        char byte = *from;
        if (byte == '%') {
            if (end - from < 3 || !isxdigit((unsigned char)from[1]) ||
                !isxdigit((unsigned char)from[2]))
                return refuse(what, "has a stray %; write it as %25");
            byte = (char)strtol((char[]){from[1], from[2], '\0'}, NULL, 16);
            from += 2;
        }
        if (byte == '\0' || len == size - 1)
            return refuse(what, "is too long, or has a NUL");
        to[len++] = byte;
    }
    to[len] = '\0';
    return LARDER_OK;
}

static larder_status read_number(const char *what, const char *from, const char *end, int least,
                                 int most, char *to, size_t size)
{
    const char *problem;
    PASS(decode(what, from, end, to, size));
    long long number = strtonum(to, least, most, &problem);
    if (problem != NULL)
        return REFUSE(NULL, LARDER_INVALID, "the %s in the Redis URL is not a number from %d to %d",
                      what, least, most);
    snprintf(to, size, "%lld", number);
    return LARDER_OK;
}

/* A word with no colon is the password, as it is to redis-cli, unless that comes from elsewhere. */
static larder_status read_credentials(const char *from, const char *end, bool has_password,
                                      struct settings *settings)
{
    const char *colon = memchr(from, ':', (size_t)(end - from));
    if (colon != NULL || has_password)
        PASS(decode("user", from, colon != NULL ? colon : end, settings->user,
                    sizeof settings->user));
    if (colon == NULL && has_password)
        return LARDER_OK;
    return decode("password", colon != NULL ? colon + 1 : from, end, settings->password,
                  sizeof settings->password);
}

static larder_status read_database(const char *from, const char *end, struct settings *settings)
{
    return read_number("database", from, end, 0, INT_MAX, settings->database,
                       sizeof settings->database);
}

static larder_status read_endpoint(const char *from, const char *end, const char *default_port,
                                   struct endpoint *endpoint)
{
    bool is_bracketed = *from == '[';
    const char *stop = memchr(from, is_bracketed ? ']' : ':', (size_t)(end - from));
    if (is_bracketed && (stop == NULL || (stop + 1 < end && stop[1] != ':')))
        return refuse("host", "is malformed");
    stop = stop != NULL ? stop : end;
    PASS(decode("host", from + is_bracketed, stop, endpoint->host, sizeof endpoint->host));
    if (endpoint->host[0] == '\0')
        return refuse("host", "is missing");
    stop += is_bracketed;
    snprintf(endpoint->port, sizeof endpoint->port, "%s", default_port);
    if (stop == end)
        return LARDER_OK;
    return read_number("port", stop + 1, end, 1, UINT16_MAX, endpoint->port, sizeof endpoint->port);
}

/* Where that byte is, or else `end`. */
static const char *find(const char *from, const char *end, char byte)
{
    const char *found = memchr(from, byte, (size_t)(end - from));
    return found != NULL ? found : end;
}

static larder_status read_seeds(const char *from, const char *end, const char *default_port,
                                struct settings *settings)
{
    const char *comma = find(from, end, ',');
    PASS(read_endpoint(from, comma, default_port, &settings->first_seed));
    while (comma < end) {
        if (settings->other_seed_count == MOST_SEEDS - 1)
            return REFUSE(NULL, LARDER_INVALID, "the Redis URL has over %d hosts", MOST_SEEDS);
        from = comma + 1;
        comma = find(from, end, ',');
        PASS(read_endpoint(from, comma, default_port,
                           &settings->other_seeds[settings->other_seed_count++]));
    }
    return LARDER_OK;
}

/* HOST[:PORT][,HOST[:PORT]...], then /MASTER for Sentinels, then perhaps /DB. */
static larder_status read_network(const char *from, const char *end, bool has_sentinels,
                                  struct settings *settings)
{
    const char *slash = find(from, end, '/');
    PASS(read_seeds(from, slash, has_sentinels ? "26379" : "6379", settings));
    if (has_sentinels) {
        from = slash < end ? slash + 1 : end;
        slash = find(from, end, '/');
        if (from == slash)
            return refuse("master's name", "is missing: write it after the Sentinels, as /NAME");
        PASS(decode("master's name", from, slash, settings->master_name,
                    sizeof settings->master_name));
    }
    return end - slash > 1 ? read_database(slash + 1, end, settings) : LARDER_OK;
}

/* Absolute, since neither a daemon nor its workers have this working directory. */
static larder_status read_path(const char *from, const char *end, struct settings *settings)
{
    char *path = settings->path;
    size_t len = 0;
    if (from == end)
        return refuse("path", "is missing");
    if (*from != '/') {
        if (getcwd(path, sizeof settings->path - 1) == NULL)
            return refuse("path", "is too long once it is made absolute");
        len = strlen(path);
        path[len++] = '/';
    }
    return decode("path", from, end, path + len, sizeof settings->path - len);
}

static bool skip(const char **text, const char *word)
{
    bool is_there = strncasecmp(*text, word, strlen(word)) == 0;
    *text += is_there ? strlen(word) : 0;
    return is_there;
}

static larder_status read_query(const char *query, struct settings *settings, const char **warning)
{
    char in_path[sizeof settings->database];
    memcpy(in_path, settings->database, sizeof in_path);
    if (strncmp(query, "?db=", strlen("?db=")) != 0)
        return refuse("query", "can only be ?db=NUMBER");
    PASS(read_database(query + strlen("?db="), query + strlen(query), settings));
    if (in_path[0] != '\0' && strcmp(in_path, settings->database) != 0)
        *warning = "the Redis URL names two databases, and the one after ?db= is used";
    return LARDER_OK;
}

larder_status url_parse(const char *url, const char *password, struct settings *settings,
                        const char **warning)
{
    const char *from = url;
    bool is_unix = skip(&from, "unix");
    bool is_network = !is_unix && (skip(&from, "redis") || skip(&from, "valkey"));
    settings->uses_tls = is_network && skip(&from, "s");
    bool has_sentinels = is_network && skip(&from, "+sentinel");
    if (!(is_unix || is_network) || !skip(&from, "://"))
        return REFUSE(NULL, LARDER_INVALID,
                      "the Redis URL must begin with redis://, rediss://, redis+sentinel://, "
                      "rediss+sentinel://, one of those with valkey for redis, or unix://");

    const char *at = is_unix && *from == '/' ? NULL : strrchr(from, '@');
    if (at != NULL) {
        PASS(read_credentials(from, at, password != NULL, settings));
        from = at + 1;
    }
    if (settings->password[0] == '\0' && password != NULL &&
        (size_t)snprintf(settings->password, sizeof settings->password, "%s", password) >=
            sizeof settings->password)
        return REFUSE(NULL, LARDER_TOO_LARGE, "the Redis password is over %zu bytes",
                      sizeof settings->password - 1);

    const char *end = strchrnul(from, '?');
    PASS(is_unix ? read_path(from, end, settings)
                 : read_network(from, end, has_sentinels, settings));
    return *end != '\0' ? read_query(end, settings, warning) : LARDER_OK;
}
