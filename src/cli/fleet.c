#include "fleet.h"

#include <string.h>

larder_status fleet_open(const struct invocation *call, larder *cache, larder_redis **redis)
{
    *redis = NULL;
    larder_status status = call->cluster ? larder_redis_open(cache, redis) : LARDER_OK;
    return status == LARDER_MISS ? LARDER_UNREACHABLE : status;
}

bool fleet_hide_passwords(char **argv)
{
    for (char **word = argv; *word != NULL && strcmp(*word, "--") != 0; word++) {
        char *title = *word;
        bool is_url = strncmp(title, "--redis=", strlen("--redis=")) == 0 ||
                      (word > argv && strcmp(word[-1], "--redis") == 0);
        if (!is_url)
            continue;
        if ((*word = strdup(title)) == NULL)
            return false;
        report_mask_password(title);
    }
    return true;
}
