#include "launch/handoff.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "wire/message.h"

#define RELEASE_FORMAT "larder " LARDER_VERSION ", protocol %d"

bool handoff_can_carry(const larder_config *config)
{
    return config == NULL ||
           (config->log == NULL && config->ready == NULL && config->companion == NULL);
}

static void copy_text(char to[PATH_MAX], const char *from)
{
    snprintf(to, PATH_MAX, "%s", from != NULL ? from : "");
}

bool handoff_send(int fd, const struct launch *launch)
{
    struct handoff *handoff = calloc(1, sizeof *handoff);
    if (handoff == NULL)
        return false;
    snprintf(handoff->release, sizeof handoff->release, RELEASE_FORMAT, PROTOCOL_VERSION);
    if (launch->config != NULL)
        handoff->config = *launch->config;
    handoff->patience_ms = launch->patience_ms;
    handoff->master = launch->master;
    copy_text(handoff->dir, launch->dir);
    copy_text(handoff->group, handoff->config.group);
    copy_text(handoff->tmpfs, handoff->config.tmpfs);
    bool is_sent = send(fd, handoff, sizeof *handoff, MSG_NOSIGNAL | MSG_DONTWAIT) >= 0;
    int code = errno;
    free(handoff);
    errno = code;
    return is_sent;
}

bool handoff_receive(int fd, struct handoff *handoff, struct launch *launch)
{
    char release[sizeof handoff->release] = "";
    snprintf(release, sizeof release, RELEASE_FORMAT, PROTOCOL_VERSION);
    if (recv(fd, handoff, sizeof *handoff, MSG_DONTWAIT | MSG_TRUNC) != (ssize_t)sizeof *handoff ||
        memcmp(handoff->release, release, sizeof release) != 0)
        return false;

    larder_config *config = &handoff->config;
    config->group = config->group != NULL ? handoff->group : NULL;
    config->tmpfs = config->tmpfs != NULL ? handoff->tmpfs : NULL;
    config->program = NULL;
    *launch =
        (struct launch){handoff->dir, config, handoff->patience_ms, .master = handoff->master};
    return true;
}
