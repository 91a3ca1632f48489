#include "client/shared.h"

#include <stdlib.h>

#include "client/exchange.h"

#define FIRST_ORDINARY 1
#define FIRST_FOR_BARS (POOL_SIZE / 2)
/* Once someone has waited this long, newcomers pause before they try. */
#define STARVED_US 20000
#define LEAST_PAUSE_US 50
#define MOST_PAUSE_US 20000

struct place {
    _Alignas(CACHE_LINE) _Atomic uint32_t holder; /* 0, or 1 + the borrower's fork_epoch */
    _Atomic uint32_t successes;
    struct link *link;
};

struct pool {
    struct place places[POOL_SIZE];
    struct settings *settings;
    _Atomic size_t handles;
    _Atomic uint32_t connected; /* 1 + the fork_epoch in which a link first had a connection */
    _Atomic int64_t starved_until_us[FOR_BARS + 1]; /* for each purpose; or 0 */
    struct thread_table links;
};

/* ---- Opening and closing -------------------------------------------------------------------- */

static larder *open_on(struct pool *pool, const char *ns)
{
    larder *cache = handle_new(NULL, ns);
    if (cache == NULL || (cache->shared = calloc(1, sizeof *cache->shared)) == NULL) {
        free(cache);
        return NULL;
    }
    cache->shared->pool = pool;
    pool->handles++;
    return cache;
}

larder *shared_open(struct settings *settings, const char *ns)
{
    struct pool *pool = aligned_alloc(CACHE_LINE, sizeof *pool);
    if (pool == NULL)
        return NULL;
    memset(pool, 0, sizeof *pool);
    pool->settings = settings;
    larder *cache = open_on(pool, ns);
    if (cache == NULL)
        free(pool);
    return cache;
}

larder *shared_open_namespace(const larder *cache, const char *ns)
{
    return open_on(cache->shared->pool, ns);
}

struct settings *handle_settings(const larder *cache)
{
    return cache->shared != NULL ? cache->shared->pool->settings : cache->link->settings;
}

/* Its link may be in use for another namespace, so whoever has that frees it. */
static void abandon(void *handle)
{
    ((larder *)handle)->is_abandoned = true;
}

static void free_own_link(void *arg)
{
    struct link *link = arg;
    if (link->view.epoch == fork_epoch)
        exchange_wait_all(link);
    if (link->view.epoch == fork_epoch || link->thread_serial == this_thread.serial)
        link_free(link);
}

void shared_close(larder *cache)
{
    struct shared_handle *shared = cache->shared;
    struct pool *pool = shared->pool;
    larder *own =
        this_thread.serial != 0 ? thread_table_get(&shared->own, this_thread.number) : NULL;
    if (own != NULL && own->thread_serial == this_thread.serial)
        exchange_wait_all(link_of(own));
    thread_table_free(&shared->own, abandon);
    for (size_t i = 0; i < POOL_SIZE; i++) {
        if (shared->pooled[i] != NULL)
            abandon(shared->pooled[i]);
    }
    free(shared);
    free(cache);
    if (--pool->handles > 0)
        return;

    thread_table_free(&pool->links, free_own_link);
    for (size_t i = POOL_SIZE; i-- > 0;) {
        if (pool->places[i].link != NULL && pool->places[i].holder == 0)
            link_free(pool->places[i].link);
    }
    settings_free(pool->settings);
    free(pool);
}

/* ---- A thread's own link -------------------------------------------------------------------- */

static void cover(struct link *own)
{
    own->is_covered = true;
    view_note_connection(&own->view, true);
}

/* The completions of a thread that has ended are no business of the next. */
static void take_over(struct link *link)
{
    if (link->view.epoch != fork_epoch)
        link_adopt(link);
    exchange_wait_all(link);
    link_hang_up(link);
    link->connection.session = 0;
    ring_close(&link->view.ring);
    poll_set_close(&link->poll);
    queue_forget(&link->queue);
    buffer_clear(&link->sleepers);
    link->wake_at_us = INT64_MAX;
    link->error.text[0] = '\0';
    link->thread_serial = this_thread.serial;
}

static struct link *own_link(struct pool *pool)
{
    void **place = thread_table_place(&pool->links);
    if (place == NULL || (*place == NULL && (*place = link_new(pool->settings)) == NULL))
        return NULL;
    struct link *link = *place;
    link->pool = pool;
    if (link->thread_serial != this_thread.serial)
        take_over(link);
    if (pool->connected == fork_epoch + 1 && link->view.epoch == fork_epoch)
        cover(link);
    return link;
}

NOINLINE larder *shared_make_own(const larder *cache)
{
    struct link *link = own_link(cache->shared->pool);
    void **place = link != NULL ? thread_table_place(&cache->shared->own) : NULL;
    if (place == NULL || (*place == NULL && (*place = handle_new(link, cache->ns_text)) == NULL))
        return NULL;
    larder *own = *place;
    own->thread_serial = this_thread.serial;
    return own;
}

/* ---- Borrowing ------------------------------------------------------------------------------ */

static bool try_to_take(struct place *place)
{
    uint32_t holder = LOAD_RELAXED(place->holder);
    if (holder == fork_epoch + 1 ||
        !atomic_compare_exchange_strong(&place->holder, &holder, fork_epoch + 1))
        return false;
    if (holder != 0)
        place->link = NULL;
    return true;
}

static bool take_any(struct pool *pool, struct loan *loan)
{
    static const unsigned ranges[][2] = {[FOR_FLIGHTS] = {0, FIRST_ORDINARY},
                                         [FOR_ANYTHING] = {FIRST_ORDINARY, FIRST_FOR_BARS},
                                         [FOR_BARS] = {FIRST_FOR_BARS, POOL_SIZE}};
    loan->place = loan->own->last_place;
    if (loan->purpose == FOR_ANYTHING && loan->place != 0 &&
        try_to_take(&pool->places[loan->place]))
        return true;
    for (loan->place = ranges[loan->purpose][0]; loan->place < ranges[loan->purpose][1];
         loan->place++) {
        if (try_to_take(&pool->places[loan->place]))
            return true;
    }
    return false;
}

/* It is a time, and not a count, so that a waiter who vanishes in a fork is forgotten. */
static bool must_give_way(struct pool *pool, enum purpose purpose)
{
    int64_t until_us = LOAD_RELAXED(pool->starved_until_us[purpose]);
    if (LIKELY(until_us == 0))
        return false;
    if (clock_timer_us() < until_us)
        return true;
    atomic_compare_exchange_strong(&pool->starved_until_us[purpose], &until_us, 0);
    return false;
}

static uint32_t count_successes(const struct pool *pool)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < POOL_SIZE; i++)
        sum += LOAD_RELAXED(pool->places[i].successes);
    return sum;
}

/* The budget starts again for as long as the others' calls succeed. */
NOINLINE static larder_status await_place(struct pool *pool, struct loan *loan)
{
    const struct settings *settings = pool->settings;
    uint32_t successes = count_successes(pool);
    int64_t deadline_us = clock_timer_us() + settings->timeout_us;
    int64_t starved_us = clock_timer_us() + STARVED_US;
    int64_t pause_us = LEAST_PAUSE_US;
    do {
        if (clock_timer_us() >= starved_us)
            pool->starved_until_us[loan->purpose] = clock_timer_us() + 2 * pause_us;
        if (clock_timer_us() >= deadline_us) {
            if (count_successes(pool) == successes)
                return FAIL(&loan->own->error, LARDER_TIMEOUT,
                            "the primary in %s did not answer within %lld ms", settings->path,
                            (long long)settings->options.timeout_ms);
            successes = count_successes(pool);
            deadline_us = clock_timer_us() + settings->timeout_us;
        }
        if (!sleep_as_told(settings, -1, 0, clock_timer_us() + pause_us))
            return FAIL(&loan->own->error, LARDER_INTERRUPTED, INTERRUPTED_SENTENCE);
        pause_us = min_i64(2 * pause_us, MOST_PAUSE_US);
    } while (!take_any(pool, loan));
    return LARDER_OK;
}

NOINLINE larder_status shared_borrow(const larder *cache, enum purpose purpose, struct loan *loan)
{
    struct pool *pool = cache->shared->pool;
    larder *own = handle_of_thread(cache);
    if (UNLIKELY(own == NULL))
        return FAIL_MEMORY(error_of_thread());
    *loan = (struct loan){.own = own->link, .purpose = purpose};
    if (UNLIKELY(must_give_way(pool, purpose) || !take_any(pool, loan)))
        TRY(await_place(pool, loan));

    struct place *place = &pool->places[loan->place];
    larder **pooled = &cache->shared->pooled[loan->place];
    if (UNLIKELY(place->link == NULL))
        place->link = link_new(pool->settings);
    if (UNLIKELY(*pooled == NULL || (*pooled)->link != place->link))
        *pooled = place->link != NULL ? handle_new(place->link, cache->ns_text) : NULL;
    if (UNLIKELY(*pooled == NULL)) {
        STORE_RELEASE(place->holder, 0);
        return FAIL_MEMORY(&loan->own->error);
    }
    loan->handle = *pooled;
    place->link->error.text[0] = '\0';
    place->link->lingers = purpose == FOR_FLIGHTS;
    return LARDER_OK;
}

larder_status shared_give_back(struct loan *loan, larder_status status)
{
    struct link *own = loan->own;
    struct link *link = loan->handle->link;
    struct place *place = &own->pool->places[loan->place];
    if (link->error.text[0] != '\0')
        memcpy(own->error.text, link->error.text, strlen(link->error.text) + 1);
    /* This call began before a fork, and another has had to take its place. */
    if (UNLIKELY(place->link != link))
        return status;

    /* One that has no connection yet has no ring either. */
    if (loan->purpose == FOR_ANYTHING && link->connection.state == LINK_UP)
        own->last_place = loan->place;
    if (UNLIKELY(!own->is_covered || own->view.epoch != fork_epoch) &&
        link->connection.state == LINK_UP && link->view.epoch == fork_epoch) {
        own->pool->connected = fork_epoch + 1;
        if (own->view.epoch != fork_epoch)
            link_adopt(own);
        cover(own);
    }
    if (status < LARDER_NO_PRIMARY || status == LARDER_RATE_LIMITED || status == LARDER_LOADING)
        STORE_RELAXED(place->successes, LOAD_RELAXED(place->successes) + 1);
    STORE_RELEASE(place->holder, 0);
    return status;
}

NOINLINE void shared_notify(struct link *link, const struct request *request)
{
    if (link->pool == NULL || link->connection.state != LINK_DOWN) {
        exchange_notify(link, request);
        return;
    }
    struct loan loan = {.own = link};
    if (!take_any(link->pool, &loan))
        return;
    struct place *place = &link->pool->places[loan.place];
    if (place->link == NULL)
        place->link = link_new(link->settings);
    if (place->link != NULL && place->link->view.epoch != fork_epoch)
        link_adopt(place->link);
    if (place->link != NULL)
        exchange_notify(place->link, request);
    STORE_RELEASE(place->holder, 0);
}
