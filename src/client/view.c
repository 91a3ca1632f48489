/* Keeping a link's mapping on the region that may be read. */
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "client/client.h"
#include "wire/mapping.h"

/* The longest that a read waits for a new primary, and how often it tries while there is none. */
#define FOLLOW_WAIT_US 100000
#define FOLLOW_RETRY_US 10000

static void release_tally(struct view *view)
{
    uint64_t token = view->token;
    if (view->tally != NULL)
        atomic_compare_exchange_strong(&view->tally->owner, &token, 0);
}

/* Takes a free tally. If the dead still hold them all, takes any: a live owner claims another. */
static void claim_tally(struct link *link)
{
    struct view *view = &link->view;
    uint64_t count = view->region.shape.worker_count;
    uint32_t turn = atomic_fetch_add(view->region.rotor, 1);
    view->token = (uint64_t)fork_pid << 32 | turn;

    for (uint64_t i = 0; i <= count; i++) {
        uint64_t free = 0;
        view->tally = &view->region.tallies[(turn + i) % count];
        if (i == count)
            atomic_store(&view->tally->owner, view->token);
        else if (LOAD_RELAXED(view->tally->owner) == 0 &&
                 atomic_compare_exchange_strong(&view->tally->owner, &free, view->token))
            break;
    }
    view_note_connection(link);
}

void view_note_connection(struct link *link)
{
    struct view *view = &link->view;
    if (view->tally != NULL && LOAD_RELAXED(view->tally->owner) == view->token)
        STORE_RELAXED(view->tally->connected, link->state != LINK_DOWN);
}

void view_close(struct view *view)
{
    release_tally(view);
    mapping_close(&view->region);
    if (view->control != NULL)
        munmap((void *)view->control, sizeof *view->control);
    *view = (struct view){.epoch = view->epoch};
}

larder_status view_attach(struct link *link, struct error *error)
{
    const int *fds = link->passed;
    struct header header;
    TRY(mapping_header(fds[PASSED_REGION], &header, error));
    if (header.id == link->view.region.id && !link->view.orphaned)
        return LARDER_OK;

    struct stat file;
    if (fstat(fds[PASSED_CONTROL], &file) != 0)
        return FAIL_ERRNO(error, "cannot examine the control page");
    if ((size_t)file.st_size < sizeof(struct control))
        return FAIL(error, LARDER_CORRUPT, "the file \"" CONTROL_NAME "\" has been cut short");
    void *control =
        mmap(NULL, sizeof(struct control), PROT_READ, MAP_SHARED, fds[PASSED_CONTROL], 0);
    if (control == MAP_FAILED)
        return FAIL_ERRNO(error, "cannot map the control page");

    struct view fresh = {
        .control = control,
        .epoch = link->view.epoch,
        .control_device = file.st_dev,
        .control_inode = file.st_ino,
    };
    larder_status status =
        mapping_open(&fresh.region, &header, fds[PASSED_REGION], fds[PASSED_HINTS], false, error);
    if (status == LARDER_OK && !annex_locate(&fresh.annex, &fresh.region))
        status = FAIL(error, LARDER_CORRUPT, "the region's disk index is damaged");
    if (status != LARDER_OK) {
        view_close(&fresh);
        return status;
    }

    view_close(&link->view);
    lookup_close(&link->lookup);
    link->view = fresh;
    claim_tally(link);
    larder *cache;
    LIST_FOREACH (cache, &link->handles, sibling) {
        cache->ns_seed = namespace_seed(&fresh.region, cache->ns);
        cache->meter_line = NULL;
    }
    return LARDER_OK;
}

/* A primary in a recreated directory has no way to reach the old control page. */
static bool control_was_replaced(const struct link *link)
{
    char path[PATH_MAX + sizeof CONTROL_NAME];
    struct stat file;
    snprintf(path, sizeof path, "%s/" CONTROL_NAME, link->path);
    if (stat(path, &file) != 0)
        return errno == ENOENT || errno == ENOTDIR;
    return file.st_dev != link->view.control_device || file.st_ino != link->view.control_inode;
}

/* Once for each tick of the coarse clock, which is less time than a primary takes to start. */
static void check_for_orphaning(struct link *link)
{
    struct view *view = &link->view;
    int64_t now = region_now(&view->region);
    if (view->orphaned || now < view->trusted_until ||
        now < LOAD_RELAXED(view->region.header->alive_until))
        return;
    view->orphaned = control_was_replaced(link);
    view->trusted_until = now + 1;
}

static void follow_primary(struct link *link)
{
    struct view *view = &link->view;
    uint64_t named_id = control_word(&view->control->region_id);
    int64_t now_us = clock_timer_us();
    if (named_id == view->followed_id && now_us < view->follow_at_us &&
        link->state != LINK_GREETING)
        return;
    view->followed_id = named_id;
    view->follow_at_us = now_us + FOLLOW_RETRY_US;

    /* A connection may lead to the retired primary, and have its last words waiting on it. */
    if (link->state != LINK_DOWN)
        exchange_pump(link, false);
    if (link->state == LINK_UP && view_is_retired(view))
        attach_hang_up(link);
    bool waited_before = link->state == LINK_GREETING && view->waited;
    attach_wait(link, waited_before ? 0 : FOLLOW_WAIT_US, false);
    view->waited = link->state == LINK_GREETING;
    exchange_pump(link, false);
}

bool view_refresh(struct link *link)
{
    struct view *view = &link->view;
    int code = errno;
    if (view->epoch != fork_epoch)
        link_adopt(link);
    check_for_orphaning(link);
    if (view_is_retired(view))
        follow_primary(link);
    if (LOAD_RELAXED(view->tally->owner) != view->token)
        claim_tally(link);
    errno = code;
    return !view_is_retired(view);
}

larder_status view_fail_retired(struct link *link)
{
    return FAIL(&link->error, LARDER_NO_PRIMARY, NO_PRIMARY_SENTENCE, link->path);
}
