#include "client/view.h"

void view_init(struct view *view)
{
    static struct header retired = {.alive_until = LEASE_RETIRED};
    static struct worker_counters unowned;
    *view = (struct view){
        .region = {.header = &retired,
                   .shape = {.value_limit = GIB, .record_limit = 2 * GIB},
                   .clock_base = clock_wall_ms() - clock_monotonic_ms()},
        .counters = &unowned,
        .epoch = fork_epoch,
        .is_orphaned = true,
    };
}

/* Takes a free line of counters. If the dead still hold them all, takes any: a live owner claims
 * another. */
static void claim_counters(struct view *view)
{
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
    view_note_connection(view, view->is_connected);
}

void view_keep_counters(struct view *view)
{
    if (view->attachment != NULL && LOAD_RELAXED(view->counters->owner) != view->token)
        claim_counters(view);
}

void view_note_connection(struct view *view, bool is_connected)
{
    view->is_connected = is_connected;
    if (view->attachment != NULL && LOAD_RELAXED(view->counters->owner) == view->token)
        STORE_RELAXED(view->counters->connected, is_connected);
}

void view_close(struct view *view)
{
    uint64_t token = view->token;
    if (view->attachment != NULL)
        atomic_compare_exchange_strong(&view->counters->owner, &token, 0);
    ring_close(&view->ring);
    attachment_release(view->attachment);
}

void view_switch(struct view *view, struct attachment *attachment)
{
    view_close(view);
    *view = (struct view){.region = attachment->region,
                          .epoch = view->epoch,
                          .disk_index = attachment->disk_index,
                          .attachment = attachment,
                          .is_connected = view->is_connected};
    claim_counters(view);
}

enum standing view_check(struct view *view, const char *dir)
{
    if (view->attachment == NULL)
        return REGION_RETIRED;
    /* Before the page is read, so that a successor has only to wait for the next tick. */
    int64_t now = region_now(&view->region);
    if (view_is_leased(view, now)) {
        view->is_orphaned = false;
        return REGION_CURRENT;
    }
    if (now == view->trusted_at && !view_is_retired(view))
        return REGION_CURRENT;

    struct control control = attachment_read_control(view->attachment, dir);
    view->named_id = control.region_id;
    view->is_orphaned = attachment_is_orphaned(view->attachment, dir);
    if (view->is_orphaned || view_is_retired(view))
        return REGION_RETIRED;
    if (control.version == 0)
        return REGION_IN_DOUBT;
    if (control.region_id != view->region.id)
        return REGION_RETIRED;
    view->trusted_at = now;
    return REGION_CURRENT;
}
