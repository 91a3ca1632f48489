/* A worker and a primary of different releases. */
#include "faults/rogue.h"
#include "store/layout.h"

FAULT_SUITE(versions);

Test(versions, a_worker_of_another_protocol_is_told_both_and_so_is_the_log)
{
    /* Version 77, with fields after the version that this release knows nothing of. */
    static const char hello[] = "\x08\0\0\0\x95\0\0\x4d\x92\x01\x02\xc0";
    struct reply reply;
    serve_watched();
    struct rogue rogue = rogue_connect();
    check(rogue_send(&rogue, (struct bytes){hello, sizeof hello - 1}));
    cr_assert(rogue_receive(&rogue, &reply) && reply.status == LARDER_INCOMPATIBLE);

    const char *sentence = text_of("%.*s", (int)reply.detail.len, (const char *)reply.detail.data);
    assert_contains(sentence, "protocol version 77");
    assert_contains(sentence, text_of("primary version %d", PROTOCOL_VERSION));
    assert_number(rogue.passed[PASSED_REGION], -1);
    cr_assert_not(rogue_receive(&rogue, &reply));
    assert_logged(LARDER_LOG_WARNING, "protocol version 77");
    assert_others_are_unharmed();
    rogue_close(&rogue);
}

static void relabel_region(uint32_t version)
{
    region_overwrite(offsetof(struct header, version), &version, sizeof version);
}

Test(versions, a_worker_refuses_a_region_of_another_layout_and_names_both)
{
    larder *handle;
    serve();
    relabel_region(77);
    assert_status(larder_open(sandbox_cache, NULL, &handle), LARDER_INCOMPATIBLE);
    assert_contains(larder_errmsg(NULL), "layout version 77");
    assert_contains(larder_errmsg(NULL), text_of("library has version %d", REGION_VERSION));

    relabel_region(REGION_VERSION);
    region_overwrite(offsetof(struct header, signature), &(uint32_t){0xabcd1234}, sizeof(uint32_t));
    assert_status(larder_open(sandbox_cache, NULL, &handle), LARDER_INCOMPATIBLE);
    assert_contains(larder_errmsg(NULL), "signature abcd1234");
}

Test(versions, a_worker_that_outlives_an_upgrade_misses_and_its_writes_name_both)
{
    serve();
    put(cache, "k", "old");
    larder *veteran = attach(NULL);
    restart(STOP);
    put(cache, "k", "new");
    relabel_region(77);
    assert_absent(veteran, "k");
    assert_status(larder_set(veteran, TEXT("k"), TEXT("refused"), NULL), LARDER_INCOMPATIBLE);
    assert_contains(larder_errmsg(veteran), "layout version 77");
    assert_value(cache, "k", "new");
    larder_close(veteran);
}

Test(versions, a_crashed_region_of_another_layout_is_left_for_the_disk_and_the_log_names_both)
{
    serve();
    stock();
    end(CRASH);
    relabel_region(77);
    serve();
    assert_logged(LARDER_LOG_WARNING, "layout version 77");
    assert_logged(LARDER_LOG_WARNING, text_of("library has version %d", REGION_VERSION));
    assert_whole(in_files);
    assert_nothing_is_revived();
    assert_number(region_count(), 1);
}
