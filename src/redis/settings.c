#include "redis/settings.h"

#include <stdio.h>
#include <string.h>

#define PLAIN_MAGIC UINT64_C(0x317369646552444c) /* "LDRedis1" */

/* A worker of release 1.0 refuses this. It would send the password in clear, or to a Sentinel. */
#define EXTENDED_MAGIC UINT64_C(0x327369646552444c) /* "LDRedis2" */

#define PLAIN_SIZE offsetof(struct settings, other_seed_count)

void settings_seal(struct settings *settings)
{
    settings->magic = settings->uses_tls || uses_sentinel(settings) ? EXTENDED_MAGIC : PLAIN_MAGIC;
}

bool settings_read(struct settings *settings, const void *note, size_t len)
{
    memset(settings, 0, sizeof *settings);
    memcpy(settings, note, len < sizeof *settings ? len : sizeof *settings);
    return settings->other_seed_count < MOST_SEEDS &&
           ((settings->magic == PLAIN_MAGIC && len >= PLAIN_SIZE) ||
            (settings->magic == EXTENDED_MAGIC && len >= sizeof *settings));
}

const struct endpoint *settings_seed(const struct settings *settings, size_t index)
{
    if (index > settings->other_seed_count)
        return NULL;
    return index == 0 ? &settings->first_seed : &settings->other_seeds[index - 1];
}

bool endpoint_equals(const struct endpoint *one, const struct endpoint *other)
{
    return strcmp(one->port, other->port) == 0 && strcmp(one->host, other->host) == 0;
}

struct address address_of(const struct settings *settings)
{
    struct address address;
    const struct endpoint *seed = &settings->first_seed;
    if (settings->path[0] != '\0')
        snprintf(address.text, sizeof address.text, "%s", settings->path);
    else if (uses_sentinel(settings))
        snprintf(address.text, sizeof address.text, "Sentinel's \"%s\"", settings->master_name);
    else
        snprintf(address.text, sizeof address.text, "%s port %s", seed->host, seed->port);
    return address;
}
