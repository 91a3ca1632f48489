/* A service's logger, and its warnings about options that cannot take effect. */
#ifndef ENTITY_LOG_H
#define ENTITY_LOG_H

#include <stdatomic.h>
#include <stdbool.h>

#include <larder/entity.h>

enum warning {
    /* About the service's options. */
    WARN_UNCOUNTED_CONFIGS,
    WARN_NO_CONFIGS,
    WARN_NO_HANDLE,
    /* About calls. */
    WARN_UNCOUNTED_TAGS,
    WARN_ARG_WITHOUT_LOADER,
    WARN_TAG_WITH_PARAMS
};

struct service_log {
    void (*write)(const char *line, void *arg); /* or NULL */
    void *arg;
    const char *ns;
    bool is_muted;
    unsigned of_options; /* a bit for each warning that they deserve */
    atomic_uint given;   /* and for each that the logger has had */
};

void log_init(struct service_log *log, const larder *cache, const larder_service_options *options);

/* Gives the new logger the warnings about the options. */
void log_set(struct service_log *log, void (*write)(const char *line, void *arg), void *arg);

/* A logger for the service's fetchers, whose `arg` is the log. */
void log_forward(const char *line, void *arg);

void log_warn_once(struct service_log *log, enum warning warning);

#endif
