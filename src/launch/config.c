/* Keeping a configuration for a later start. */
#include <stdlib.h>

#include "launch/launch.h"

larder_status config_copy(larder_config *to, const larder_config *from, struct error *error)
{
    *to = from != NULL ? *from : (larder_config){0};
    const char **strings[] = {&to->group, &to->tmpfs, &to->program};
    bool copied = true;
    for (size_t i = 0; i < COUNT_OF(strings); i++) {
        if (*strings[i] != NULL)
            copied &= (*strings[i] = strdup(*strings[i])) != NULL;
    }
    return copied ? LARDER_OK : FAIL_MEMORY(error);
}

void config_free(larder_config *config)
{
    free((char *)config->group);
    free((char *)config->tmpfs);
    free((char *)config->program);
}
