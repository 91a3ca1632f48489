/* A limiter is an entry under its key, in a namespace such as "larder.limit.fixed.1m.default". */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "limit/limiters.h"

static size_t write_name(char *text, size_t size, const struct rule *rule, const char *ns)
{
    static const char *const algorithms[] = {"fixed", "sliding", "gcra"};
    char period[LARDER_DURATION_SIZE];
    int start = snprintf(text, size, "larder.limit.%s.%s", algorithms[rule->algorithm],
                         larder_format_duration(rule->period, period));
    size_t room = size - (size_t)start;
    if ((size_t)snprintf(text + start, room, ".%s", ns) >= room) {
        XXH128_hash_t hash = XXH3_128bits(ns, strlen(ns));
        snprintf(text + start, room, "#%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64);
    }
    return strlen(text);
}

const struct space *space_make(larder *cache, struct rule rule)
{
    struct link *link = cache->link;
    if (link->limiters == NULL && (link->limiters = calloc(1, sizeof *link->limiters)) == NULL)
        return NULL;
    struct space *space = &link->limiters->spaces[link->limiters->next_space++ % SPACES];
    space->owner_seed = cache->ns_seed;
    space->kind = kind_of(&rule);
    space->len = write_name(space->text, sizeof space->text, &rule, cache->ns_text);
    space->seed = namespace_seed(&link->view.region, (struct bytes){space->text, space->len});
    return space;
}
