/* larder_options, checked and copied. The links of a shared handle have one between them. */
#ifndef CLIENT_SETTINGS_H
#define CLIENT_SETTINGS_H

#include <limits.h>

#include <larder/primary.h>

#include "base/error.h"
#include "client/attachment.h"

struct settings {
    larder_options options; /* with the defaults filled in; its pointers lead to the fields below */
    int64_t timeout_us;
    uid_t trusted_user;
    larder_config config;
    char path[PATH_MAX];
    char given_path[PATH_MAX]; /* before its symbolic links were resolved */
    /* These change. */
    /* Of a change that was given up on too late: its id << 32 | 1 + its session's place. Or 0. */
    _Atomic uint64_t late_change;
    _Atomic uid_t vouched_user; /* by the directory's placement */
    struct attachment *latest;  /* that any of the links has had: see attachment_load() */
};

larder_status settings_new(const char *dir, const larder_options *options,
                           struct settings **settings, struct error *error);

/* For a handle with a connection of its own. */
larder_status settings_copy(const struct settings *from, struct settings **settings,
                            struct error *error);

/* NULL is ignored. */
void settings_free(struct settings *settings);

#endif
