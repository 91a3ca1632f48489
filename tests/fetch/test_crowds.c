/* What many waiters cost the primary. They speak the protocol, so that they can stop reading. */
#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <larder/companion.h>
#include <larder/flight.h>

#include "api/processes.h"
#include "base/fork.h"
#include "base/probe.h"
#include "support/fixture.h"
#include "wire/message.h"
#include "wire/transport.h"

#define SECOND INT64_C(1000)
#define HOUR (3600 * SECOND)
#define BRIEF 20

#define CROWD 400
#define BUDGET (64 * MIB)
#define NOTE_SIZE (64 * KIB)

static struct {
    atomic_size_t peak_heap; /* whenever the primary sends */
    atomic_uint resumed;
} * seen;

static larder *cache;
static uint8_t value[MIB];
static size_t idle_heap;

static struct peer {
    int fd;
    int64_t last_id;
    struct buffer in;
} peers[CROWD];
static size_t peer_count;

static bool observe(const char *name)
{
    if (strcmp(name, "parked.resuming") == 0)
        seen->resumed++;
    if (strcmp(name, "reply.sending") == 0)
        seen->peak_heap = max_u64(seen->peak_heap, heap_in_use());
    return false;
}

static void accompany(const larder_post *post, void *arg)
{
    (void)arg;
    larder_post_ready(post);
    poll(&(struct pollfd){post->stop_fd, POLLIN}, 1, -1);
}

static void enter(void)
{
    sandbox_enter();
    time_freeze();
    for (size_t i = 0; i < sizeof value; i++)
        value[i] = (uint8_t)(i % 251);
    seen = shared_memory(sizeof *seen);
    probe_hook = observe;
    const larder_companion companion = {accompany, .note = value, .note_len = NOTE_SIZE};
    primary_start(&(larder_config){.memory = 32 * MIB,
                                   .max_value = sizeof value,
                                   .max_workers = CROWD + 8,
                                   .disk = LARDER_DISK_OFF,
                                   .companion = &companion});
    cache = cache_open(&(larder_options){.timeout_ms = HOUR});
    stats_of(cache);
    idle_heap = seen->peak_heap;
}

static void leave(void)
{
    for (size_t i = 0; i < peer_count; i++) {
        fd_close(&peers[i].fd);
        buffer_free(&peers[i].in);
    }
    larder_close(cache);
    sandbox_leave();
}

TestSuite(crowds, .init = enter, .fini = leave, .timeout = 120);

/* ---- Peers ---------------------------------------------------------------------------------- */

static void send_bytes(const struct peer *peer, struct bytes bytes)
{
    while (bytes.len > 0) {
        poll(&(struct pollfd){peer->fd, POLLOUT}, 1, -1);
        ssize_t sent = transport_send(peer->fd, bytes, NULL);
        check(sent >= 0 || errno == EAGAIN);
        bytes = bytes_after(bytes, sent > 0 ? (size_t)sent : 0);
    }
}

static void send_all(struct peer *peer, const struct request *requests, size_t count)
{
    struct buffer frames = {0};
    for (size_t i = 0; i < count; i++) {
        struct request request = requests[i];
        request.id = request.op == OP_HELLO ? 0 : ++peer->last_id;
        check(request_encode(&frames, &request));
    }
    send_bytes(peer, buffer_bytes(&frames));
    buffer_free(&frames);
}

/* The next final reply, valid until the next call; or LARDER_NO_PRIMARY if it was hung up on. */
static struct reply receive(struct peer *peer)
{
    for (;;) {
        struct bytes body;
        struct reply reply;
        while (frame_split(buffer_bytes(&peer->in), SIZE_MAX, &body) == FRAME_WHOLE) {
            check(reply_decode(body, &reply));
            buffer_consume(&peer->in, FRAME_HEADER + body.len);
            if (reply.status != STATUS_WORKING)
                return reply;
        }
        check(buffer_reserve(&peer->in, 64 * KIB));
        poll(&(struct pollfd){peer->fd, POLLIN}, 1, -1);
        ssize_t got = read(peer->fd, peer->in.data + peer->in.end, 64 * KIB);
        if (got <= 0)
            return (struct reply){.status = LARDER_NO_PRIMARY};
        peer->in.end += (size_t)got;
    }
}

static struct peer *peer_open(void)
{
    struct peer *peer = &peers[peer_count++];
    peer->fd = transport_connect(-1, sandbox_cache);
    check(peer->fd >= 0);
    struct request hello = {OP_HELLO, .protocol = PROTOCOL_VERSION, .session = (int64_t)peer_count};
    send_all(peer, &hello, 1);
    cr_assert_eq(receive(peer).status, LARDER_OK);
    return peer;
}

static struct request join(struct peer *peer, const larder_flight *flight, int64_t timeout_ms)
{
    struct bytes key = {flight->key, flight->key_len};
    send_all(peer, &(struct request){OP_FLIGHT_BEGIN, .key = key}, 1);
    cr_assert_eq(receive(peer).value, (int64_t)flight->id << 1);
    return (struct request){OP_FLIGHT_WAIT, .key = key, .flight = (int64_t)flight->id,
                            .ttl_ms = timeout_ms};
}

static void await_read(const struct peer *peer)
{
    int unread;
    eventually(ioctl(peer->fd, TIOCOUTQ, &unread) == 0 && unread == 0);
}

static struct peer *waiter(const larder_flight *flight, int64_t timeout_ms)
{
    struct peer *peer = peer_open();
    struct request wait = join(peer, flight, timeout_ms);
    send_all(peer, &wait, 1);
    await_read(peer);
    return peer;
}

static void assert_gets(struct peer *peer, size_t len, size_t trailer_len)
{
    struct reply reply = receive(peer);
    check(reply.status == LARDER_OK && reply.detail.len == len + trailer_len &&
          memcmp(reply.detail.data, value, len) == 0);
    buffer_trim(&peer->in, 0);
}

/* Its type's byte follows it. */
static void assert_gets_value(struct peer *peer, size_t len)
{
    assert_gets(peer, len, 1);
}

/* ---- The leader ----------------------------------------------------------------------------- */

static larder_flight lead(const void *key, size_t key_len)
{
    larder_flight flight;
    assert_ok(larder_flight_begin(cache, key, key_len, NULL, &flight));
    check(flight.leads);
    return flight;
}

static void end(const larder_flight *flight, size_t len)
{
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_NONE, value, len};
    assert_ok(larder_flight_end(cache, flight, &ending, NULL));
}

static void assert_heap_stayed_within(size_t most)
{
    stats_of(cache);
    check(seen->peak_heap - idle_heap < most, "it grew by %zu", seen->peak_heap - idle_heap);
}

/* ---- Memory --------------------------------------------------------------------------------- */

Test(crowds, share_one_copy_of_a_result_whether_or_not_they_read_it)
{
    larder_flight flight = lead(TEXT("k"));
    for (int i = 0; i < CROWD; i++)
        waiter(&flight, LARDER_NEVER);
    end(&flight, sizeof value);
    eventually(stats_of(cache).flight_waiters == 0);
    for (int i = CROWD; i-- > 0;)
        assert_gets_value(&peers[i], sizeof value);
    assert_heap_stayed_within(8 * MIB);
}

Test(crowds, stalled_waiters_lose_the_oldest_results_and_starve_no_one)
{
    enum {
        FLIGHTS = 150
    };
    struct peer *reader = peer_open();
    for (int key = 0; key < FLIGHTS; key++) {
        larder_flight flight = lead(&key, sizeof key);
        waiter(&flight, LARDER_NEVER);
        struct request wait = join(reader, &flight, LARDER_NEVER);
        end(&flight, sizeof value);
        send_all(reader, &wait, 1);
        assert_gets_value(reader, sizeof value);
    }
    assert_heap_stayed_within(BUDGET + 6 * MIB);
    cr_assert_eq(receive(&peers[1]).status, LARDER_NO_PRIMARY);
    assert_gets_value(&peers[FLIGHTS], sizeof value);
}

Test(crowds, replies_keep_their_order_around_a_shared_result)
{
    larder_flight flight = lead(TEXT("k"));
    struct peer *peer = peer_open();
    const struct request requests[] = {join(peer, &flight, HOUR),
                                       join(peer, &flight, HOUR),
                                       {OP_NOTE},
                                       {OP_DELETE, .key = bytes_of("absent")}};
    send_all(peer, requests, COUNT_OF(requests));
    end(&flight, sizeof value);
    assert_gets_value(peer, sizeof value);
    assert_gets_value(peer, sizeof value);
    assert_gets(peer, NOTE_SIZE, 0);
    cr_assert_eq(receive(peer).status, LARDER_MISS);
}

Test(crowds, share_one_copy_of_the_companion_s_note)
{
    struct request notes[32];
    for (size_t i = 0; i < COUNT_OF(notes); i++)
        notes[i] = (struct request){OP_NOTE};
    for (int i = 0; i < 100; i++) {
        send_all(peer_open(), notes, COUNT_OF(notes));
        await_read(&peers[i]);
    }
    for (size_t i = 0; i < COUNT_OF(notes); i++)
        assert_gets(&peers[0], NOTE_SIZE, 0);
    assert_heap_stayed_within(2 * MIB);
}

Test(crowds, a_waiter_does_not_keep_the_buffer_of_the_long_request_before_its_wait)
{
    larder_flight flight = lead(TEXT("k"));
    for (int i = 0; i < 100; i++) {
        struct peer *peer = peer_open();
        const struct request requests[] = {
            {OP_SET, .key = bytes_of("long"), .value = {value, sizeof value - 1000}},
            join(peer, &flight, HOUR)};
        send_all(peer, requests, COUNT_OF(requests));
        cr_assert_eq(receive(peer).status, STATUS_RUN);
    }
    assert_heap_stayed_within(8 * MIB);
}

Test(crowds, requests_queued_behind_waits_share_a_budget_and_are_all_served)
{
    larder_flight flight = lead(TEXT("k"));
    for (int i = 0; i < CROWD; i++) {
        struct peer *peer = peer_open();
        const struct request requests[] = {
            join(peer, &flight, HOUR),
            {OP_SET, .key = bytes_of("next"), .value = {value, 100 * KIB}}};
        send_all(peer, requests, COUNT_OF(requests));
    }
    assert_heap_stayed_within(22 * MIB);
    end(&flight, 1);
    for (int i = 0; i < CROWD; i++) {
        assert_gets_value(&peers[i], 1);
        cr_assert_eq(receive(&peers[i]).status, STATUS_RUN);
    }
}

/* ---- Waking --------------------------------------------------------------------------------- */

Test(crowds, only_those_whose_flight_landed_or_whose_time_is_up_are_woken)
{
    skip_when_buffering();
    larder_flight slow = lead(TEXT("slow"));
    for (int i = 0; i < 50; i++)
        waiter(&slow, HOUR);
    assert_ok(larder_flight_seal(cache, &slow, NULL, 0));
    struct peer *barring = peer_open();
    send_all(barring, &(struct request){OP_FLIGHT_BAR, .key = bytes_of("slow")}, 1);
    await_read(barring);

    for (int key = 0; key < 50; key++) {
        larder_flight other = lead(&key, sizeof key);
        assert_ok(larder_flight_seal(cache, &other, NULL, 0));
        end(&other, 1);
        assert_ok(larder_flight_bar(cache, &key, sizeof key, &other));
        end(&other, 0);
        put(cache, "plain", "write", 0);
    }
    cr_assert_eq(seen->resumed, 0);
    cr_assert_eq(receive(waiter(&slow, BRIEF)).status, LARDER_TIMEOUT);
    cr_assert_eq(seen->resumed, 1);

    time_advance(30 * SECOND);
    for (int i = 0; i < 50; i++)
        cr_assert_eq(receive(&peers[i]).status, LARDER_CHANGED);
    cr_assert_eq(receive(barring).status, LARDER_OK);
    cr_assert_eq(seen->resumed, 52);
}

Test(crowds, a_bar_on_a_namespace_waits_for_every_sealed_flight_in_it_among_many)
{
    enum {
        FLIGHTS = 1000
    };
    static int keys[FLIGHTS];
    static larder_flight flights[FLIGHTS];
    for (int i = 0; i < FLIGHTS; i++) {
        keys[i] = i;
        flights[i] = lead(&keys[i], sizeof *keys);
        assert_ok(larder_flight_seal(cache, &flights[i], NULL, 0));
    }
    struct request bar = {OP_FLIGHT_BAR, .ns = bytes_of("other"), .key = bytes_of("*"),
                          .flags = BAR_NAMESPACE};
    struct peer *peer = peer_open();
    send_all(peer, &bar, 1);
    cr_assert_eq(receive(peer).status, LARDER_OK);

    bar.ns.len = 0;
    const struct request requests[] = {bar, {OP_SET, .key = bytes_of("k"), .value = bytes_of("v")}};
    send_all(peer, requests, COUNT_OF(requests));
    await_read(peer);
    cr_assert_eq(stats_of(cache).flights, FLIGHTS + 2);
    for (int i = 0; i < FLIGHTS; i++) {
        assert_absent(cache, "k");
        end(&flights[i * 7 % FLIGHTS], 0);
    }
    cr_assert_eq(receive(peer).status, LARDER_OK);
}

Test(crowds, a_bar_cannot_be_sealed_even_once_it_has_lapsed)
{
    larder_flight bar;
    assert_ok(larder_flight_bar(cache, TEXT("k"), &bar));
    time_advance(30 * SECOND);
    assert_status(larder_flight_seal(cache, &bar, NULL, 0), LARDER_CHANGED);
}
