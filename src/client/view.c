/* Keeping a link's mapping on the region that may be read. */
#include "client/client.h"
#include "wire/mapping.h"

/* The longest that a read waits for a new primary, and how often it tries while there is none. */
#define FOLLOW_WAIT_US 100000
#define FOLLOW_RETRY_US 10000

static void release_counters(struct view *view)
{
    uint64_t token = view->token;
    if (view->counters != NULL)
        atomic_compare_exchange_strong(&view->counters->owner, &token, 0);
}

/* Takes a free line of counters. If the dead still hold them all, takes any: a live owner claims
 * another. */
static void claim_counters(struct link *link)
{
    struct view *view = &link->view;
    uint64_t count = view->region.shape.worker_count;
    uint32_t turn = atomic_fetch_add(view->region.rotor, 1);
    view->token = (uint64_t)fork_pid << 32 | turn;

    for (uint64_t i = 0; i <= count; i++) {
        uint64_t free = 0;
        view->counters = &view->region.worker_counters[(turn + i) % count];
        if (i == count)
            atomic_store(&view->counters->owner, view->token);
        else if (LOAD_RELAXED(view->counters->owner) == 0 &&
                 atomic_compare_exchange_strong(&view->counters->owner, &free, view->token))
            break;
    }
    view_note_connection(link);
}

void view_note_connection(struct link *link)
{
    struct view *view = &link->view;
    if (view->counters != NULL && LOAD_RELAXED(view->counters->owner) == view->token)
        STORE_RELAXED(view->counters->connected, link->state != LINK_DOWN);
}

void view_close(struct view *view)
{
    release_counters(view);
    ring_close(&view->ring);
    mapping_close(&view->region);
    lease_close(&view->lease);
    *view = (struct view){.epoch = view->epoch};
}

static larder_status locate_disk_index(const struct link *link, struct view *view,
                                       struct error *error)
{
    bool is_sound = !view_is_retired(view) && disk_index_locate(&view->disk_index, &view->region);
    /* A greeting can wait in the socket for longer than its primary lives. */
    if (view_is_retired(view))
        return FAIL(error, LARDER_TIMEOUT, "the primary in %s hung up", link->path);
    return is_sound ? LARDER_OK : FAIL(error, LARDER_CORRUPT, "the region's disk index is damaged");
}

larder_status view_attach(struct link *link, struct error *error)
{
    int *fds = link->passed;
    struct header header;
    TRY(mapping_header(fds[PASSED_REGION], &header, error));
    if (header.id == link->view.region.id && !link->view.lease.is_orphaned)
        return LARDER_OK;

    struct view fresh = {.epoch = link->view.epoch};
    larder_status status =
        mapping_open(&fresh.region, &header, fds[PASSED_REGION], fds[PASSED_HINTS], false, error);
    if (status == LARDER_OK && fds[PASSED_BUFFER] < 0 && header.shape.buffer_slot_count > 0)
        status =
            FAIL(error, LARDER_IO, "cannot receive the cache's descriptors: too many open files");
    if (status == LARDER_OK)
        status = mapping_add_buffer(&fresh.region, fds[PASSED_BUFFER], false, error);
    if (status == LARDER_OK)
        status = locate_disk_index(link, &fresh, error);
    if (status == LARDER_OK)
        status = lease_open(&fresh.lease, fds, error);
    if (status != LARDER_OK) {
        view_close(&fresh);
        return status;
    }

    view_close(&link->view);
    lookup_close(&link->lookup);
    link->view = fresh;
    claim_counters(link);
    larder *cache;
    LIST_FOREACH (cache, &link->handles, sibling) {
        handle_reseed(cache);
        cache->meter_line = NULL;
    }
    return LARDER_OK;
}

static void follow_primary(struct link *link)
{
    struct view *view = &link->view;
    uint64_t named_id = view->lease.named_id;
    int64_t now_us = clock_timer_us();
    if (named_id == view->followed_id && now_us < view->follow_at_us &&
        link->state != LINK_GREETING)
        return;
    view->followed_id = named_id;
    view->follow_at_us = now_us + FOLLOW_RETRY_US;

    /* A connection may lead to the retired primary, and have its last words waiting on it. */
    if (link->state != LINK_DOWN)
        exchange_pump(link, false);
    if (link->state == LINK_UP && lease_check(link) == REGION_RETIRED)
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
    bool is_current = lease_check(link) == REGION_CURRENT;
    if (!is_current) {
        follow_primary(link);
        is_current = lease_check(link) == REGION_CURRENT;
    }
    if (LOAD_RELAXED(view->counters->owner) != view->token)
        claim_counters(link);
    errno = code;
    return is_current;
}

larder_status view_fail_retired(struct link *link)
{
    return FAIL(&link->error, LARDER_NO_PRIMARY, NO_PRIMARY_SENTENCE, link->path);
}
