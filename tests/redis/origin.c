#include "origin.h"

#include <stdio.h>
#include <stdlib.h>

struct origin *origin;
larder_result last;

void origin_open(void)
{
    origin = shared_memory(sizeof *origin);
}

void origin_close(void)
{
    origin->held = 0;
    free(last.value);
}

void origin_load(larder_load *load, void *arg)
{
    (void)arg;
    char text[64];
    unsigned number = ++origin->loads;
    while (origin->held == number)
        pause_briefly(0);
    snprintf(text, sizeof text, "of %s", (const char *)load->key);
    larder_load_tag(load, text);
    larder_load_tag(load, "all");
    snprintf(text, sizeof text, "v%u", number);
    if (origin->failing == number)
        larder_load_fail(load, "the origin is down");
    else
        larder_load_value(load, TEXT(text));
}

const char *described(const larder_result *result)
{
    if (result->status != LARDER_OK)
        return larder_strerror(result->status);
    return result->layer == LARDER_FROM_LOADER
               ? text_of("%s from loader", (const char *)result->value)
               : text_of("%s from %d", (const char *)result->value, result->layer);
}

const char *fetched(larder_fetcher *fetcher, const char *key, const larder_fetch_options *options)
{
    free(last.value);
    larder_fetch(fetcher, TEXT(key), options, &last);
    return described(&last);
}

bool fetches(larder_fetcher *fetcher, const char *key, const char *expected)
{
    return strncmp(fetched(fetcher, key, NULL), expected, strlen(expected)) == 0;
}

pid_t fetch_in_worker(larder_fetcher *fetcher, const char *key, const char *expected)
{
    pid_t pid = child_fork();
    if (pid == 0) {
        if (!fetches(fetcher, key, expected))
            child_fail(__FILE__, __LINE__,
                       text_of("%s is %s, not %s", key, expected, described(&last)));
        child_exit();
    }
    return pid;
}

pid_t hold_a_load(larder_fetcher *fetcher, const char *key, const char *expected)
{
    origin->held = origin->loads + 1;
    pid_t pid = fetch_in_worker(fetcher, key, expected);
    eventually(origin->loads == origin->held);
    return pid;
}

larder_status invalidate(larder_fetcher *fetcher, const char *tag)
{
    return larder_fetcher_invalidate(fetcher, &tag, 1, NULL);
}
