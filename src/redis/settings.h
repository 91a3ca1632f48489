/* A host's settings, as its primary hands them to its workers. */
#ifndef REDIS_SETTINGS_H
#define REDIS_SETTINGS_H

#include <stdbool.h>
#include <sys/un.h>

#include <larder/redis.h>

#include "redis/checks.h"

#define SETTINGS_MAGIC UINT64_C(0x317369646552444c) /* "LDRedis1" */

/* A later release may only add fields at the end, for a worker may be older than its primary. */
struct settings {
    uint64_t magic;
    char host_id[33];                                    /* random, for one configuration */
    char path[sizeof((struct sockaddr_un){0}.sun_path)]; /* or empty, for TCP */
    char host[256];
    char port[6];
    char database[12];
    char user[256];
    char password[1024];
    char prefix[65];
    int64_t connect_timeout_ms;
    int64_t command_timeout_ms;
    int64_t max_stale_ms; /* or 0 */
    uint64_t stream_length;
};

/* The socket's path, or the host and port. It is all of the settings that may be shown. */
struct address {
    char text[272];
};

struct address address_of(const struct settings *settings);

/* ---- url.c ---------------------------------------------------------------------------------- */

/* `password` is from a file or the environment, or NULL. No sentence quotes either argument. */
larder_status url_parse(const char *url, const char *password, struct settings *settings);

/* ---- relay.c -------------------------------------------------------------------------------- */

struct larder_post;

/* The companion. `arg` is the settings. */
void relay_run(const struct larder_post *post, void *arg);

#endif
