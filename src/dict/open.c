/*
 * A dict's lifetime.
 *
 * The process that opens a dict takes a claim on its directory, with a random number, and its forks
 * inherit that. So the claim outlasts a master's daemonizing and any of its workers, and ends with
 * the last of them however that ends. The primary stops when it has. The number is also what tells
 * a successor that the contents of a crashed primary are its own owner's.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/claim.h"
#include "base/descriptor.h"
#include "base/directory.h"
#include "base/random.h"
#include "dict/dict.h"
#include "dict/directory.h"

#define MOST_SIBLINGS 100
#define LEAST_DISK (16 * MIB)
#define DISK_PER_BYTE 4

/* An nginx that has just been told to stop gets this long, once, to let go of its directories. */
#define PREDECESSOR_WAIT_US 1000000
#define PREDECESSOR_LOOK_US 5000

/* Workers of an earlier configuration may start a primary in the place of one that was stopped. */
#define MOST_RESTARTS 20

/* Any process can then keep a dict that persists running, and start it again. */
#define LASTING_CLAIM 1

/* A claim of this process's, shared by the dicts that were opened with the same arguments. */
struct holding {
    LIST_ENTRY(holding) others;
    unsigned users;
    struct kept_fd directory;
    uint64_t claim;
    uint64_t size;
    uint64_t disk; /* 0 unless it persists */
    uid_t user;
    char wanted[PATH_MAX];
    char path[PATH_MAX];
};

static LIST_HEAD(, holding) holdings;

/* ---- Claims --------------------------------------------------------------------------------- */

static bool stays_claimed(int fd)
{
    static int64_t patience_us = PREDECESSOR_WAIT_US;
    for (; patience_us > 0 && claim_is_held(fd, ANY_CLAIM); patience_us -= PREDECESSOR_LOOK_US)
        clock_nap_us(PREDECESSOR_LOOK_US);
    return claim_is_held(fd, ANY_CLAIM);
}

static bool is_held_here(const char *path)
{
    const struct holding *holding;
    LIST_FOREACH (holding, &holdings, others) {
        if (strcmp(holding->path, path) == 0)
            return true;
    }
    return false;
}

/* Dicts that persist share a directory, and one takes it over from this process's that does not. */
static bool is_free_for(const struct holding *holding, int fd)
{
    if (holding->disk == 0)
        return !is_held_here(holding->path) && !stays_claimed(fd);
    return claim_is_held(fd, LASTING_CLAIM) || is_held_here(holding->path) || !stays_claimed(fd);
}

static larder_status take_claim(struct holding *holding, int fd, struct error *error)
{
    if (is_free_for(holding, fd)) {
        if (!claim_take(fd, holding->claim) || !kept_fd_note(&holding->directory, fd, false))
            return FAIL_ERRNO(error, "cannot lock the directory %s", holding->path);
        /* Another process may have found it free too. */
        if (holding->disk != 0 || !claim_is_held(fd, ANY_CLAIM))
            return LARDER_OK;
    }
    return FAIL(error, LARDER_RUNNING, "another nginx is using %s", holding->path);
}

/* LARDER_RUNNING if another dict is in that directory. */
static larder_status claim_path(struct holding *holding, gid_t group, struct error *error)
{
    int fd;
    TRY(dict_directory_open(holding->path, holding->user, group, &fd, error));
    larder_status status = take_claim(holding, fd, error);
    if (status != LARDER_OK)
        fd_close(&fd);
    return status;
}

static larder_status claim_any(struct holding *holding, gid_t group, struct error *error)
{
    memcpy(holding->path, holding->wanted, sizeof holding->path);
    larder_status status = claim_path(holding, group, error);
    for (int i = 2; status == LARDER_RUNNING && holding->disk == 0 && i <= MOST_SIBLINGS; i++) {
        if (snprintf(holding->path, PATH_MAX, "%s~%d", holding->wanted, i) >= PATH_MAX)
            break;
        status = claim_path(holding, group, error);
    }
    return status;
}

static larder_status hold(const char *dir, const larder_dict_options *options,
                          struct holding **holding, struct error *error)
{
    bool is_for_others = options->flags & LARDER_DICT_AS_USER;
    struct holding asked = {
        .claim = LASTING_CLAIM + 1 + random_id() % (LAST_CLAIM - LASTING_CLAIM),
        .size = options->size,
        .user = is_for_others ? options->user : geteuid(),
    };
    if (options->flags & LARDER_DICT_PERSIST) {
        asked.claim = LASTING_CLAIM;
        asked.disk =
            options->disk != 0 ? options->disk : max_u64(DISK_PER_BYTE * options->size, LEAST_DISK);
    }
    TRY(directory_choose(dir, NULL, asked.wanted, error));
    LIST_FOREACH (*holding, &holdings, others) {
        if (strcmp((*holding)->wanted, asked.wanted) == 0 && (*holding)->size == asked.size &&
            (*holding)->disk == asked.disk && (*holding)->user == asked.user)
            return LARDER_OK;
    }
    TRY(claim_any(&asked, is_for_others ? options->user_group : getegid(), error));
    *holding = malloc(sizeof asked);
    if (*holding == NULL) {
        kept_fd_close(&asked.directory);
        return FAIL_MEMORY(error);
    }
    **holding = asked;
    LIST_INSERT_HEAD(&holdings, *holding, others);
    return LARDER_OK;
}

/* Returns whether that was the last use of it in this process. */
static bool let_go(struct holding *holding)
{
    if (--holding->users > 0)
        return false;
    LIST_REMOVE(holding, others);
    kept_fd_close(&holding->directory);
    return true;
}

/* ---- The primary ---------------------------------------------------------------------------- */

/* What is left of the last owner's: its primary notices within a tick, which may not have come. */
static void stop_predecessor(const struct holding *holding, larder_options options)
{
    larder *cache;
    options.start = LARDER_START_NONE;
    options.writes = LARDER_WRITES_SOCKET;
    if (larder_open(holding->path, &options, &cache) != LARDER_OK)
        return;
    larder_stop(cache, LARDER_STOP_DISCARD);
    larder_close(cache);
}

static bool is_as_asked(larder *cache, const struct holding *holding)
{
    larder_stats stats;
    return cache->link->view.region.shape.budget == holding->size &&
           (holding->disk == 0 || larder_get_stats(cache, &stats) != LARDER_OK ||
            stats.disk_limit == holding->disk);
}

static larder_status attach(const struct holding *holding, const larder_dict_options *asked,
                            larder **cache, struct error *error)
{
    char user[16];
    char group[16];
    snprintf(user, sizeof user, "%u", holding->user);
    snprintf(group, sizeof group, "%u", asked->user_group);
    bool is_new = holding->users == 1;
    larder_config config = {
        .group =
            asked->group == NULL && (asked->flags & LARDER_DICT_AS_USER) ? group : asked->group,
        .disk = holding->disk != 0 ? holding->disk : LARDER_DISK_OFF,
        .flags =
            LARDER_CONFIG_AS_DIRECTORY_USER | (holding->disk == 0 ? LARDER_CONFIG_TRANSIENT : 0),
        .dict_size = holding->size,
        .dict_claim = holding->claim,
    };
    larder_options options = {
        .config = &config,
        .timeout_ms = asked->timeout_ms,
        .start = LARDER_START_DAEMON,
        .flags = LARDER_OPEN_WITHDRAW_ON_TIMEOUT,
        .writes = asked->writes,
        .trusted_user = user,
    };
    if (is_new && holding->disk == 0)
        stop_predecessor(holding, options);
    for (int i = 0; i < MOST_RESTARTS; i++) {
        TRY(larder_open(holding->path, &options, cache));
        if (!is_new || is_as_asked(*cache, holding))
            return LARDER_OK;
        larder_stop(*cache, holding->disk == 0 ? LARDER_STOP_DISCARD : 0);
        larder_close(*cache);
        *cache = NULL;
    }
    return FAIL(error, LARDER_RUNNING, "a primary with other settings keeps starting in %s",
                holding->path);
}

/*
 * A supervisor may kill whatever is left the moment that the master has gone, so the primary is not
 * left to find out by itself. One that has died is started again, to free its memory.
 */
static void stop_if_unclaimed(const struct holding *holding, larder *cache)
{
    int fd = PRIVATE_FD(open(holding->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (fd >= 0 && !claim_is_held(fd, ANY_CLAIM) && claim_take(fd, holding->claim)) {
        larder_invalidate(cache, NULL, 0, NULL);
        larder_stop(cache, holding->disk == 0 ? LARDER_STOP_DISCARD : 0);
    }
    fd_close(&fd);
}

/* ---- The calls ------------------------------------------------------------------------------ */

static larder_status check_options(const larder_dict_options *options, struct error *error)
{
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(error, "larder_dict_options");
    if (options->flags & ~(LARDER_DICT_PERSIST | LARDER_DICT_AS_USER))
        return FAIL(error, LARDER_INVALID, "larder_dict_options.flags has unknown bits");
    if (options->size == 0 || options->disk == LARDER_DISK_OFF)
        return FAIL(error, LARDER_INVALID, "the dict's size is 0, or its disk is off");
    return LARDER_OK;
}

larder_status larder_dict_open(const char *dir, const larder_dict_options *options,
                               larder_dict **dict)
{
    struct error *error = error_of_thread();
    if (options == NULL || dict == NULL)
        return FAIL(error, LARDER_INVALID, "the options, or the place for the dict, are NULL");
    *dict = NULL;
    TRY(check_options(options, error));
    larder_dict *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return FAIL_MEMORY(error);
    larder_status status = hold(dir, options, &fresh->holding, error);
    if (status != LARDER_OK) {
        free(fresh);
        return status;
    }
    fresh->holding->users++;
    status = attach(fresh->holding, options, &fresh->cache, error);
    if (status == LARDER_OK)
        *dict = fresh;
    else
        larder_dict_close(fresh);
    return status;
}

larder_status larder_dict_open_again(const larder_dict *dict, larder_dict **other)
{
    if (dict == NULL || other == NULL)
        return FAIL(error_of_thread(), LARDER_INVALID, "the dict, or the place for it, is NULL");
    *other = calloc(1, sizeof **other);
    if (*other == NULL)
        return FAIL_MEMORY(error_of_thread());
    larder_status status = larder_open_again(dict->cache, &(*other)->cache);
    if (status != LARDER_OK) {
        free(*other);
        *other = NULL;
    }
    return status;
}

void larder_dict_close(larder_dict *dict)
{
    if (dict == NULL)
        return;
    if (dict->holding != NULL && let_go(dict->holding)) {
        if (dict->cache != NULL)
            stop_if_unclaimed(dict->holding, dict->cache);
        free(dict->holding);
    }
    larder_close(dict->cache);
    free(dict);
}

larder *larder_dict_cache(larder_dict *dict)
{
    return dict != NULL ? dict->cache : NULL;
}
