#include "redis/relay/host.h"

#include <stdlib.h>

#include "redis/host_state.h"

bool host_save(struct host *host)
{
    if (!host->positions.is_dirty || positions_save(&host->positions, host->post->file))
        return true;
    if (!host->has_complained_of_file)
        larder_post_log(host->post, LARDER_LOG_WARNING, "cannot save the place in Redis to %s: %m",
                        host->post->file);
    host->has_complained_of_file = true;
    return false;
}

static bool follow_wanted(void *arg, const char *ns)
{
    struct host *host = arg;
    if (positions_add(&host->positions, ns, (struct position){EPOCH_NEW}) == NULL)
        return false;
    host_save(host);
    return true;
}

void host_take_wanted(struct host *host)
{
    host_state_take_wanted(host->cache, follow_wanted, host);
}

void host_publish(struct host *host)
{
    const char *id = host->settings->host_id;
    unsigned version = host->router.version;
    bool is_there = host->published_routes != NULL && host_state_host_version(host->cache, id) != 0;
    if (is_there && version == host->published_version)
        return;
    char *routes = router_export(&host->router);
    if (routes == NULL || ((!is_there || strcmp(routes, host->published_routes) != 0) &&
                           !host_state_set_host(host->cache, id, routes))) {
        free(routes);
        return;
    }
    free(host->published_routes);
    host->published_routes = routes;
    host->published_version = version;
}
