/*
 * Mailboxes: a way past the socket for a small change, while both ends are polling anyway.
 *
 * A worker copies its request into a mailbox in the hints and sets that mailbox's bit. The primary
 * serves it as if it had come by the worker's connection, and rings the bell. Neither makes a
 * system call.
 *
 * Guarantee: this loses, repeats and forges nothing, though any worker can write anywhere here.
 *
 * Why: a letter is only a hint that the request is on its way. A worker that hears no bell sends
 * the same request by the socket, and its session sees that it is applied once. The primary copies
 * a letter out before it looks at it, and ignores it unless its checksum, which is seeded with the
 * session's id, holds. So noise, or two workers in one mailbox, cost a trip through the socket.
 */
#ifndef WIRE_MAILBOX_H
#define WIRE_MAILBOX_H

#include "store/layout.h"
#include "wire/message.h"

/* Only a change may arrive twice. A flight's ending or a no-disk value may be a secret. */
static inline bool mailbox_takes(const struct request *request)
{
    return op_is_change(request->op) && request->op != OP_FLIGHT_END &&
           !(request->op == OP_SET && (request->flags & LARDER_NO_DISK));
}

/* Whether the mailbox for that place has a letter which the primary has not collected. */
static inline bool mailbox_is_full(const struct region *region, uint64_t place)
{
    return LOAD_RELAXED(*region->posted) >> place % region->shape.mailbox_count & 1;
}

enum posting {
    NOT_POSTED, /* the frame is too long, the mailbox is in use, or the primary is not polling */
    POSTED,
    POSTED_LATE /* the primary stopped polling meanwhile, and may or may not open it */
};

enum posting mailbox_post(const struct region *region, uint64_t place, uint64_t session,
                          struct bytes frame);

/* A bit for each mailbox that has been posted to since the last call. */
uint64_t mailbox_collect(const struct region *region);

/* Empties the mailbox into *letter. False unless that is whole, and from the session in its place.
 */
bool mailbox_open(const struct region *region, uint64_t index, struct letter *letter);

/* The primary says whether it is polling. After it has said no, it has to collect once more. */
void mailbox_attend(const struct region *region, bool attends);

#endif
