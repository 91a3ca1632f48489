/* When the primary polls, requests that go by a mailbox, and letters that are not what they should
 * be. */
#include <stdio.h>

#include "client/exchange.h"
#include "faults/common.h"
#include "wire/mailbox.h"

FAULT_SUITE(mailboxes);

/* The primary polls for this long after each request, so that a letter finds it attending. */
#define LONG_POLL_US 100000

static struct link *serve_polling(void)
{
    config.poll_us = LONG_POLL_US;
    serve();
    return cache->link;
}

/* Posts an increment of "n" that follows the handle's last request, as the handle would. */
static struct letter *post_increment(struct link *link, uint64_t session)
{
    const struct region *region = &link->view.region;
    struct buffer frame = {0};
    enum posting posting = NOT_POSTED;
    while (posting == NOT_POSTED) {
        stats_of(cache);
        buffer_clear(&frame);
        struct request request = {OP_INCR, ++link->queue.last_id, true, .key = bytes_of("n"),
                                  .delta = 1};
        check(request_encode(&frame, &request));
        posting = mailbox_post(region, link->connection.place, session, buffer_bytes(&frame));
    }
    buffer_free(&frame);
    eventually(LOAD_RELAXED(*region->posted) == 0 || stats_of(cache).pid == 0);
    return &region->mailboxes[link->connection.place % region->shape.mailbox_count];
}

Test(mailboxes, a_letter_is_applied_once_and_only_with_its_own_sessions_checksum)
{
    struct link *link = serve_polling();
    const struct region *region = &link->view.region;
    post_increment(link, (uint64_t)link->connection.session + 1);
    stats_of(cache);
    assert_absent(cache, "n");

    struct letter *letter = post_increment(link, (uint64_t)link->connection.session);
    stats_of(cache);
    assert_value(cache, "n", "1");

    /* The same letter again, and then with its amount changed. */
    uint32_t len;
    memcpy(&len, letter->frame, sizeof len);
    for (int damage = 0; damage <= 1; damage++) {
        letter->len = (uint16_t)(len + FRAME_HEADER);
        letter->frame[letter->len - 4] ^= (uint8_t)damage;
        atomic_store(region->posted, UINT64_MAX);
        eventually(stats_of(cache).pid != 0 && LOAD_RELAXED(*region->posted) == 0);
    }
    assert_value(cache, "n", "1");
}

Test(mailboxes, workers_that_share_one_with_a_scribbler_count_exactly)
{
    enum {
        WORKERS = 4,
        EACH = 1000
    };
    config.memory = 256 * KIB;
    const struct region *region = &serve_polling()->view.region;
    cr_assert_eq(region->shape.mailbox_count, 1);
    pid_t workers[WORKERS];
    for (int i = 0; i < WORKERS; i++) {
        if ((workers[i] = child_fork()) != 0)
            continue;
        uint64_t seed = (uint64_t)i + 1;
        for (int j = 0; j < EACH; j++) {
            require(larder_incr(cache, TEXT("n"), 1, NULL, NULL) == LARDER_OK);
            if (i == 0)
                ((volatile uint8_t *)region->mailboxes)[random_below(&seed, 48)] ^= 1;
        }
        child_exit();
    }
    for (int i = 0; i < WORKERS; i++)
        child_join(workers[i]);
    assert_value(cache, "n", text_of("%d", WORKERS * EACH));
}

static bool count_looks(void *arg)
{
    ++*(uint64_t *)arg;
    return false;
}

Test(mailboxes, a_wait_ends_whatever_core_the_peer_claims)
{
    const uint16_t claims[] = {NO_CORE, core_now(), UINT16_MAX};
    for (size_t i = 0; i < COUNT_OF(claims); i++) {
        struct poller poller = poller_make(0);
        _Atomic uint16_t peer = claims[i];
        uint64_t looks = 0;
        cr_assert_not(poller_watch(&poller, &peer, count_looks, &looks));
        cr_assert_gt(looks, 0);
    }
}

/* Makes that many requests, each so long after the last reply. Returns whether the last is tight.
 */
static bool keep_pace(struct pace *pace, int requests, int64_t pause_us)
{
    bool is_tight = false;
    for (int i = 0; i < requests; i++) {
        pace->replied_us += pause_us;
        is_tight = pace_note_request(pace, pace->replied_us + pause_us);
    }
    return is_tight;
}

Test(mailboxes, a_loop_is_tight_only_while_its_pauses_stay_short)
{
    struct pace pace = {0};
    cr_assert_not(keep_pace(&pace, 1000, 10));
    for (int request = 0; request < 100; request++)
        cr_assert_not(keep_pace(&pace, 1, 100) || keep_pace(&pace, 10, 0));

    cr_assert(keep_pace(&pace, 100, 1));
    cr_assert(keep_pace(&pace, 1, 100));
    cr_assert_not(keep_pace(&pace, 1, 1000));
}

static _Atomic uint64_t *polls_begun;

static bool count_polls(const char *probe)
{
    *polls_begun += strcmp(probe, "loop.polling") == 0;
    return false;
}

static void serve_counting_polls(void)
{
    polls_begun = shared_memory(sizeof *polls_begun);
    probe_hook = count_polls;
    serve();
}

Test(mailboxes, the_primary_polls_only_for_a_tight_loop)
{
    serve_counting_polls();
    for (int i = 0; i < 100; i++) {
        cache->link->pace = (struct pace){0};
        stats_of(cache);
    }
    assert_number(*polls_begun, 0);

    cache->link->pace.credit_us = INT32_MAX;
    stats_of(cache);
    eventually(*polls_begun > 0);
}

Test(mailboxes, a_primary_that_was_given_poll_us_polls_after_any_request)
{
    config.poll_us = 50;
    serve_counting_polls();
    stats_of(cache);
    eventually(*polls_begun > 0);
}

static _Atomic uint64_t *letters_heard;

/* No real worker posts without a gap for long. */
static bool hear_letters_without_end(const char *probe)
{
    return strcmp(probe, "mailbox.heard") == 0 && ++*letters_heard > 0;
}

Test(mailboxes, an_endless_run_of_letters_leaves_the_sockets_their_turn)
{
    letters_heard = shared_memory(sizeof *letters_heard);
    probe_hook = hear_letters_without_end;
    serve();
    larder *sleeper = cache_open(&(larder_options){.poll_us = LARDER_NO_POLLING, .attempts = 1});
    for (int i = 0; i < 200; i++)
        assert_ok(larder_incr(sleeper, TEXT("n"), 1, NULL, NULL));
    assert_value(cache, "n", "200");
    cr_assert_gt(*letters_heard, 0);
    larder_close(sleeper);
}

Test(mailboxes, hold_no_value_that_must_stay_off_the_disk_and_are_in_no_core_file)
{
    const struct region *region = &serve_polling()->view.region;
    for (int i = 0; i < 100; i++)
        put(cache, "k", "a secret", .flags = LARDER_NO_DISK);
    cr_assert_null(memmem(region->mailboxes, region->shape.mailbox_count * sizeof(struct letter),
                          TEXT("a secret")));

    FILE *mappings = fopen("/proc/self/smaps", "re");
    char line[512] = "";
    const char *start = text_of("%lx-", (unsigned long)region->rotor);
    check(mappings != NULL);
    while (strncmp(line, start, strlen(start)) != 0)
        check(fgets(line, sizeof line, mappings) != NULL);
    while (strncmp(line, "VmFlags:", strlen("VmFlags:")) != 0)
        check(fgets(line, sizeof line, mappings) != NULL);
    fclose(mappings);
    assert_contains(line, " dd");
}

Test(mailboxes, a_letter_to_a_dead_primary_uses_up_no_attempt)
{
    skip_when_buffering();
    struct link *link = serve_polling();
    larder *once = cache_open(&(larder_options){.attempts = 1, .timeout_ms = 300});
    eventually(stats_of(cache).pid != 0 && LOAD_RELAXED(link->view.region.header->attends));
    end(CRASH);
    assert_status(larder_incr(once, TEXT("n"), 1, NULL, NULL), LARDER_NO_PRIMARY);
    larder_close(once);
}
