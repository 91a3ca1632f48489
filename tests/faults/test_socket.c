/* Workers that misuse the socket cost the primary bounded memory, and the others nothing. */
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "faults/rogue.h"

FAULT_SUITE(socket);

static struct request increment(const char *key)
{
    return (struct request){OP_INCR, .key = bytes_of(key), .delta = 1};
}

static struct request long_set(size_t len)
{
    static const char zeros[4 * MIB];
    return (struct request){OP_SET, .key = bytes_of("long"), .value = {zeros, len},
                            .flags = LARDER_NO_DISK};
}

/* Whole turns of the loop have gone by, so whatever the primary was willing to read, it has. */
static void let_the_loop_turn(void)
{
    for (int i = 0; i < 20; i++)
        assert_status(larder_delete(cache, TEXT("never stored")), LARDER_MISS);
}

static void await_hang_up(struct rogue *rogue)
{
    struct reply reply;
    while (rogue_receive(rogue, &reply))
        continue;
    rogue_close(rogue);
}

Test(socket, a_worker_that_never_reads_is_held_back_and_loses_no_reply)
{
    serve_watched();
    struct rogue deaf = rogue_greet();
    size_t before = primary_heap();
    int64_t sent = 0;
    for (bool stuck = false; !stuck;) {
        struct bytes frame = rogue_frame(&deaf, increment("deaf"));
        ssize_t took = rogue_offer(&deaf, frame);
        if (took == 0) {
            let_the_loop_turn();
            took = rogue_offer(&deaf, frame);
        }
        stuck = took == 0;
        sent += !stuck;
        check(stuck || (size_t)took == frame.len);
        check(sent < 500000, "the primary never stopped reading");
    }
    cr_assert_lt(primary_heap(), before + 512 * KIB);
    assert_others_are_unharmed();
    eventually(is_asleep(primary));

    for (int64_t id = 1; id <= sent; id++) {
        struct reply reply;
        check(rogue_receive(&deaf, &reply) && reply.id == id && reply.value == id);
    }
    rogue_close(&deaf);
}

Test(socket, half_a_frame_holds_up_no_one_and_is_applied_only_when_whole)
{
    struct reply reply;
    serve_watched();
    struct rogue slow = rogue_greet();
    struct rogue mute = rogue_connect();
    check(rogue_send(&mute, (struct bytes){"\5", 1}));
    struct bytes frame = rogue_frame(&slow, increment("slow"));
    for (size_t at = 0; at < frame.len; at++) {
        let_the_loop_turn();
        assert_absent(cache, "slow");
        check(rogue_send(&slow, (struct bytes){bytes_after(frame, at).data, 1}));
        rogue_await_read(&slow);
    }
    cr_assert(rogue_receive(&slow, &reply) && reply.value == 1);

    frame = rogue_frame(&slow, increment("slow"));
    check(rogue_send(&slow, (struct bytes){frame.data, frame.len - 1}));
    assert_others_are_unharmed();
    rogue_close(&slow);
    eventually(stats_of(cache).workers == 1);
    assert_tiered("slow", "1");
    rogue_close(&mute);
}

enum {
    HOARDERS = 48,
    WITHIN_BUDGET = 20
};

/* Each sends the frame, unless it is hung up on. Returns the primary's largest heap meanwhile. */
static size_t hoard(struct rogue *hoarders, size_t count, struct bytes frame)
{
    size_t offered[HOARDERS] = {0};
    size_t most = 0;
    for (size_t finished = 0, rounds = 0; finished < count; rounds++) {
        finished = 0;
        for (size_t i = 0; i < count; i++) {
            ssize_t took = offered[i] < frame.len
                               ? rogue_offer(&hoarders[i], bytes_after(frame, offered[i]))
                               : -1;
            offered[i] = took < 0 ? frame.len : offered[i] + (size_t)took;
            finished += offered[i] == frame.len;
        }
        most = max_u64(most, primary_heap());
        check(pause_briefly((int)rounds), "those that wait never got their turn");
    }
    return most;
}

Test(socket, half_frames_share_one_budget_and_an_honest_long_write_gets_through)
{
    skip_when_buffering();
    const size_t len = 3 * MIB;
    struct rogue hoarders[HOARDERS];
    config.memory = 16 * MIB;
    config.max_value = len;
    config.max_workers = 2 * HOARDERS;
    serve_watched();
    size_t before = primary_heap();
    for (size_t i = 0; i < HOARDERS; i++)
        hoarders[i] = rogue_greet();
    struct bytes frame = rogue_frame(&hoarders[0], long_set(len));
    frame.len--;

    /* No one is hung up on while no one waits, however slowly these are sent. */
    hoard(hoarders, WITHIN_BUDGET, frame);
    for (size_t i = 0; i < WITHIN_BUDGET; i++)
        rogue_await_read(&hoarders[i]);
    cr_assert_geq(primary_heap(), before + WITHIN_BUDGET * len);

    size_t most = hoard(hoarders + WITHIN_BUDGET, HOARDERS - WITHIN_BUDGET, frame);
    /* A buffer may be larger than what it holds, and each connection also has one read's worth. */
    cr_assert_lt(most, before + (64 * MIB + len) * 3 / 2 + HOARDERS * 256 * KIB, "%zu", most);

    assert_absent(cache, "long");
    assert_ok(larder_set(cache, TEXT("long"), long_set(len).value.data, len,
                         &(larder_set_options){.flags = LARDER_NO_DISK}));
    assert_others_are_unharmed();
    for (size_t i = 0; i < HOARDERS; i++)
        rogue_close(&hoarders[i]);
    eventually(primary_heap() < before + MIB);
}

static _Noreturn void flood(void)
{
    larder_write writes[256];
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        writes[i] = (larder_write){LARDER_OP_INCR, TEXT("flood"), .delta = 1};
    for (;;)
        require(larder_submit(cache, writes, COUNT_OF(writes), 0, NULL) == LARDER_OK);
}

Test(socket, a_flood_that_never_ends_leaves_the_others_their_turn)
{
    pid_t flooders[2];
    serve_watched();
    size_t before = primary_heap();
    for (size_t i = 0; i < COUNT_OF(flooders); i++) {
        flooders[i] = child_fork();
        if (flooders[i] == 0)
            flood();
    }
    eventually(larder_has(cache, TEXT("flood")) == LARDER_OK);
    for (int i = 0; i < 3; i++) {
        assert_others_are_unharmed();
        cr_assert_lt(primary_heap(), before + 2 * MIB);
    }
    snapshot();
    assert_sound();
    for (size_t i = 0; i < COUNT_OF(flooders); i++) {
        check(kill(flooders[i], SIGKILL) == 0);
        await_signal(flooders[i], SIGKILL);
    }
}

Test(socket, garbage_ends_that_connection_and_does_not_fill_the_log)
{
    uint64_t seed = 1;
    uint64_t words[64];
    serve_watched();
    unsigned descriptors = descriptor_count(primary);
    for (int round = 0; round < 400; round++) {
        struct rogue rogue = round % 4 == 0 ? rogue_connect() : rogue_greet();
        for (size_t i = 0; i < COUNT_OF(words); i++)
            words[i] = random_next(&seed);
        /* An honest length gets the noise past the framing, to the decoder. */
        uint32_t len = (uint32_t)random_below(&seed, sizeof words - FRAME_HEADER);
        if (round % 3 != 0)
            memcpy(words, &len, sizeof len);
        rogue_send(&rogue, (struct bytes){words, sizeof words});
        await_hang_up(&rogue);
    }
    unsigned complaints = lines_with(logged, LARDER_LOG_WARNING, "sent a bad frame");
    cr_assert(complaints > 0 && complaints < 50);
    assert_number(descriptor_count(primary), descriptors);
    assert_others_are_unharmed();
    assert_sound();
}

#define FRAME(literal)               \
    {                                \
        literal, sizeof(literal) - 1 \
    }

Test(socket, a_huge_claimed_size_is_refused_before_anything_is_allocated)
{
    const struct bytes lies[] = {
        FRAME("\x05\0\0\0\xdd\xff\xff\xff\xff"),                   /* elements of an array */
        FRAME("\x05\0\0\0\xdf\xff\xff\xff\xff"),                   /* pairs of a map */
        FRAME("\x0a\0\0\0\x94\x03\x01\xc4\0\xc6\xff\xff\xff\xff"), /* bytes of a key */
    };
    struct reply reply;
    serve_watched();
    size_t before = primary_heap();
    for (size_t i = 0; i < COUNT_OF(lies); i++) {
        struct rogue rogue = rogue_greet();
        check(rogue_send(&rogue, lies[i]));
        cr_assert_not(rogue_receive(&rogue, &reply));
        rogue_close(&rogue);
    }
    for (uint32_t claim = UINT32_MAX; claim > MIB; claim /= 2) {
        struct rogue rogue = claim % 3 == 0 ? rogue_connect() : rogue_greet();
        check(rogue_send(&rogue, (struct bytes){&claim, sizeof claim}));
        cr_assert(rogue_receive(&rogue, &reply) && reply.status == LARDER_TOO_LARGE);
        await_hang_up(&rogue);
    }

    /* Within the limit, a claim costs only what has arrived of it. */
    struct rogue modest = rogue_greet();
    check(rogue_send(&modest, (struct bytes){&(uint32_t){300 * KIB}, FRAME_HEADER}));
    rogue_await_read(&modest);
    cr_assert_lt(primary_heap(), before + 64 * KIB);
    assert_others_are_unharmed();
    rogue_close(&modest);
}

Test(socket, descriptors_sent_to_the_primary_are_not_kept)
{
    struct reply reply;
    serve_watched();
    struct rogue rogue = rogue_greet();
    unsigned before = descriptor_count(primary);
    for (int i = 1; i <= 50; i++) {
        check(transport_send(rogue.fd, rogue_frame(&rogue, increment("n")), rogue.passed) > 0);
        check(rogue_receive(&rogue, &reply) && reply.value == i);
    }
    assert_number(descriptor_count(primary), before);
    rogue_close(&rogue);
}

static void limit_descriptors(rlim_t most)
{
    struct rlimit limit;
    check(prlimit(primary, RLIMIT_NOFILE, NULL, &limit) == 0);
    limit.rlim_cur = min_u64(most, limit.rlim_max);
    check(prlimit(primary, RLIMIT_NOFILE, &limit, NULL) == 0);
}

Test(socket, out_of_descriptors_the_primary_refuses_newcomers_and_does_not_spin)
{
    struct rogue crowd[40];
    struct reply reply;
    serve_watched();
    limit_descriptors(descriptor_count(primary));
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        crowd[i] = rogue_connect();
    cr_assert(rogue_receive(&crowd[COUNT_OF(crowd) - 1], &reply) && reply.status == LARDER_BUSY);
    eventually(is_asleep(primary));

    /* Now not even the descriptor that it keeps for refusing can be used. */
    limit_descriptors(0);
    struct rogue waiting = rogue_connect();
    let_the_loop_turn();
    eventually(is_asleep(primary));

    limit_descriptors(RLIM_INFINITY);
    assert_others_are_unharmed();
    rogue_close(&waiting);
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        rogue_close(&crowd[i]);
}
