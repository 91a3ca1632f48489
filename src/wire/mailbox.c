#include "wire/mailbox.h"

#include "base/hash.h"
#include "wire/poller.h"

static uint64_t checksum_of(struct bytes frame, uint64_t session)
{
    return hash_bytes(frame, session);
}

enum posting mailbox_post(const struct region *region, uint64_t place, uint64_t session,
                          struct bytes frame)
{
    uint64_t index = place % region->shape.mailbox_count;
    struct letter *letter = &region->mailboxes[index];
    if (frame.len > sizeof letter->frame || !LOAD_RELAXED(region->header->attends) ||
        mailbox_is_full(region, place))
        return NOT_POSTED;
    letter->checksum = checksum_of(frame, session);
    letter->place = (uint32_t)place;
    letter->len = (uint16_t)frame.len;
    letter->core = core_now();
    bytes_copy(letter->frame, frame);
    /* With mailbox_attend: either the primary sees this bit, or this sees that it has gone. */
    atomic_fetch_or(region->posted, UINT64_C(1) << index);
    return atomic_load(&region->header->attends) ? POSTED : POSTED_LATE;
}

uint64_t mailbox_collect(const struct region *region)
{
    if (atomic_load(region->posted) == 0)
        return 0;
    return atomic_exchange(region->posted, 0) & (UINT64_MAX >> (64 - region->shape.mailbox_count));
}

bool mailbox_open(const struct region *region, uint64_t index, struct letter *letter)
{
    volatile struct letter *shared = &region->mailboxes[index];
    letter->checksum = shared->checksum;
    letter->place = shared->place;
    letter->len = shared->len;
    letter->core = shared->core;
    if (letter->len > sizeof letter->frame || letter->place >= region->shape.worker_count)
        return false;
    memcpy(letter->frame, (const void *)shared->frame, letter->len);
    /* The copy is what gets checked and served, whatever the mailbox holds by then. */
    atomic_signal_fence(memory_order_seq_cst);
    shared->len = 0;
    return letter->len > 0 &&
           letter->checksum == checksum_of((struct bytes){letter->frame, letter->len},
                                           region->sessions[letter->place].id);
}

void mailbox_attend(const struct region *region, bool attends)
{
    if (LOAD_RELAXED(region->header->attends) == attends)
        return;
    STORE_RELAXED(region->header->core, attends ? core_now() : NO_CORE);
    atomic_store(&region->header->attends, attends);
}
