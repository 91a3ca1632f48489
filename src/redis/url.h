/* Reading a URL into settings. */
#ifndef REDIS_URL_H
#define REDIS_URL_H

#include <larder/larder.h>

#include "redis/settings.h"

/*
 * `password` is from a file or the environment, or NULL. No message quotes either argument.
 * *warning is set if some of the URL has no effect.
 */
larder_status url_parse(const char *url, const char *password, struct settings *settings,
                        const char **warning);

#endif
