/*
 * LARDER_OPEN_SHARED. A shared handle has no link. Each call on it is made on an ordinary handle of
 * the same namespace instead:
 *
 *   - A read, or anything of <larder/nowait.h>, on the calling thread's own link. That also keeps
 *     the thread's error and borrowed results.
 *   - A call that may wait for the primary, on a link that it borrows from a pool of a few. It can
 *     then give its thread to another greenlet, which borrows another.
 *
 * After a fork, a link that another thread was using may be half changed. The child never touches
 * it again, and makes a new one.
 */
#ifndef CLIENT_SHARED_H
#define CLIENT_SHARED_H

#include "base/thread_table.h"
#include "client/link.h"

#define POOL_SIZE 16

struct shared_handle {
    struct pool *pool;
    struct thread_table own;   /* of larder, on each thread's own link */
    larder *pooled[POOL_SIZE]; /* on the pool's links; each is used by that link's borrower */
};

/* Takes over `settings` if it succeeds. NULL without memory, as are the next three. */
larder *shared_open(struct settings *settings, const char *ns);
larder *shared_open_namespace(const larder *cache, const char *ns);
larder *shared_make_own(const larder *cache);

/* The handle that this thread reads with. */
ALWAYS_INLINE larder *handle_of_thread(const larder *cache)
{
    if (cache->shared == NULL)
        return (larder *)cache;
    struct thread_name self = this_thread;
    if (UNLIKELY(self.serial == 0))
        return shared_make_own(cache);
    larder *own = thread_table_get(&cache->shared->own, self.number);
    return LIKELY(own != NULL && own->thread_serial == self.serial) ? own : shared_make_own(cache);
}

void shared_close(larder *cache);

/* Of any handle. */
struct settings *handle_settings(const larder *cache);

/* Which of the pool's links a call needs. */
enum purpose {
    FOR_ANYTHING,
    FOR_FLIGHTS, /* one that does nothing else, since flights and waiters belong to a connection */
    FOR_BARS     /* not one that those whom it waits for may need */
};

struct loan {
    larder *handle;
    struct link *own;
    enum purpose purpose;
    unsigned place;
};

/* Waits, within the time budget, while all are in use. */
larder_status shared_borrow(const larder *cache, enum purpose purpose, struct loan *loan);

/* Gives the thread the sentence for `status`, which it returns. */
larder_status shared_give_back(struct loan *loan, larder_status status);

/* As exchange_notify(), on any link. */
void shared_notify(struct link *link, const struct request *request);

#define FAIL_NO_HANDLE() FAIL(error_of_thread(), LARDER_INVALID, "the handle is NULL")

/* Begins a public function that reads: returns a failure, or leaves `cache` with a link. */
#define ON_OWN_LINK(cache)                                         \
    do {                                                           \
        if (UNLIKELY((cache) == NULL))                             \
            return FAIL_NO_HANDLE();                               \
        if (UNLIKELY(((cache) = handle_of_thread(cache)) == NULL)) \
            return FAIL_MEMORY(error_of_thread());                 \
    } while (0)

/* Begins one that may wait. On a shared handle it returns `again`, with a borrowed `cache`. */
#define ON_BORROWED_LINK(cache, purpose, again)         \
    do {                                                \
        if (UNLIKELY((cache) == NULL))                  \
            return FAIL_NO_HANDLE();                    \
        if ((cache)->shared != NULL) {                  \
            struct loan loan_;                          \
            TRY(shared_borrow(cache, purpose, &loan_)); \
            (cache) = loan_.handle;                     \
            return shared_give_back(&loan_, again);     \
        }                                               \
    } while (0)

/* Where the handle, which may be NULL, keeps this thread's sentence. */
static inline struct error *handle_error(const larder *cache)
{
    larder *own = cache != NULL ? handle_of_thread(cache) : NULL;
    return own != NULL ? &own->link->error : error_of_thread();
}

#endif
