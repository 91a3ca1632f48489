/* Release 1.0 has no write buffer, so its workers would not see buffered writes. */
#include "faults/rogue.h"
#include "store/layout.h"

FAULT_SUITE(upgrade);

Test(upgrade, a_worker_of_1_0_is_refused_with_both_versions_and_is_given_no_memory)
{
    /* Its hello: the operation, the id, protocol version 1 and a session. */
    static const char hello[] = "\x0d\0\0\0\x94\0\0\x01\xcf\x01\x02\x03\x04\x05\x06\x07\x08";
    struct reply reply;
    serve();
    struct rogue rogue = rogue_connect();
    check(rogue_send(&rogue, (struct bytes){hello, sizeof hello - 1}));
    cr_assert(rogue_receive(&rogue, &reply) && reply.status == LARDER_INCOMPATIBLE);
    const char *sentence = text_of("%.*s", (int)reply.detail.len, (const char *)reply.detail.data);
    assert_contains(sentence, "the worker speaks protocol version 1,");
    assert_contains(sentence, text_of("the primary version %d", PROTOCOL_VERSION));
    assert_number(rogue.passed[PASSED_REGION], -1);
    rogue_close(&rogue);
}

Test(upgrade, a_region_of_1_0_is_refused_with_both_versions)
{
    larder *refused;
    serve();
    region_overwrite(offsetof(struct header, version), &(uint32_t){1}, sizeof(uint32_t));
    assert_status(larder_open(sandbox_cache, NULL, &refused), LARDER_INCOMPATIBLE);
    assert_contains(larder_errmsg(NULL), "layout version 1");
    assert_contains(larder_errmsg(NULL), text_of("library has version %d", REGION_VERSION));
}
