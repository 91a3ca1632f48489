/* Reading a redis:// or unix:// URL. Any part of a mistyped one may be the password. */
#include <bsd/stdlib.h>
#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "redis/settings.h"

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

static larder_status read_host(const char *from, const char *end, struct settings *settings)
{
    const char *slash = memchr(from, '/', (size_t)(end - from));
    if (slash != NULL && slash + 1 < end)
        PASS(read_database(slash + 1, end, settings));
    end = slash != NULL ? slash : end;

    bool is_bracketed = *from == '[';
    const char *stop = memchr(from, is_bracketed ? ']' : ':', (size_t)(end - from));
    if (is_bracketed && (stop == NULL || (stop + 1 < end && stop[1] != ':')))
        return refuse("host", "is malformed");
    stop = stop != NULL ? stop : end;
    PASS(decode("host", from + is_bracketed, stop, settings->host, sizeof settings->host));
    if (settings->host[0] == '\0')
        return refuse("host", "is missing");
    stop += is_bracketed;
    if (stop == end)
        return LARDER_OK;
    return read_number("port", stop + 1, end, 1, UINT16_MAX, settings->port, sizeof settings->port);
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

larder_status url_parse(const char *url, const char *password, struct settings *settings)
{
    bool is_unix = strncasecmp(url, "unix://", strlen("unix://")) == 0;
    if (strncasecmp(url, "rediss://", strlen("rediss://")) == 0)
        return REFUSE(NULL, LARDER_INVALID,
                      "rediss:// needs TLS, which Larder does not speak: use a local tunnel");
    if (!is_unix && strncasecmp(url, "redis://", strlen("redis://")) != 0)
        return REFUSE(NULL, LARDER_INVALID, "the Redis URL must begin with redis:// or unix://");

    const char *from = strstr(url, "//") + 2;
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
    snprintf(settings->port, sizeof settings->port, "6379");
    PASS(is_unix ? read_path(from, end, settings) : read_host(from, end, settings));
    if (*end == '\0')
        return LARDER_OK;
    if (strncmp(end, "?db=", strlen("?db=")) != 0)
        return refuse("query", "can only be ?db=NUMBER");
    return read_database(end + strlen("?db="), end + strlen(end), settings);
}

struct address address_of(const struct settings *settings)
{
    struct address address;
    if (settings->path[0] != '\0')
        snprintf(address.text, sizeof address.text, "%s", settings->path);
    else
        snprintf(address.text, sizeof address.text, "%s port %s", settings->host, settings->port);
    return address;
}
