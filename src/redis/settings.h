/* A host's settings, as its primary hands them to its workers. */
#ifndef REDIS_SETTINGS_H
#define REDIS_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/un.h>

#define MOST_SEEDS 16
#define PATH_SIZE 1024

struct endpoint {
    char host[256]; /* empty for the Unix socket */
    char port[6];
};

/* A later release may only add fields at the end, for a worker may be older than its primary. */
struct settings {
    uint64_t magic;
    char host_id[33];                                    /* random, for one configuration */
    char path[sizeof((struct sockaddr_un){0}.sun_path)]; /* or empty, for TCP */
    struct endpoint first_seed;                          /* a seed is an address in the URL */
    char database[12];
    char user[256];
    char password[1024];
    char prefix[65];
    int64_t connect_timeout_ms;
    int64_t command_timeout_ms;
    int64_t max_stale_ms; /* or 0 */
    uint64_t stream_length;

    /* Release 1.0's end here. */
    uint32_t other_seed_count;
    struct endpoint other_seeds[MOST_SEEDS - 1];
    char master_name[256]; /* empty unless the seeds are Sentinels */
    char sentinel_password[1024];
    bool uses_tls;
    bool skips_verification;
    char tls_name[256];
    char ca_file[PATH_SIZE];
    char cert_file[PATH_SIZE];
    char key_file[PATH_SIZE];
};

/* Sets the magic number, last. */
void settings_seal(struct settings *settings);

/* From a primary's note. False if that is not settings. */
bool settings_read(struct settings *settings, const void *note, size_t len);

static inline bool uses_sentinel(const struct settings *settings)
{
    return settings->master_name[0] != '\0';
}

/* NULL after the last. */
const struct endpoint *settings_seed(const struct settings *settings, size_t index);

bool endpoint_equals(const struct endpoint *one, const struct endpoint *other);

/* What a message may show of the settings. */
struct address {
    char text[544];
};

struct address address_of(const struct settings *settings);

#endif
