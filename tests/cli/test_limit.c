/* limit. */
#include "program.h"

SERVED_SUITE(limit);

#define ask(...) run("limit", "k", "--rate", "3/1d", __VA_ARGS__)

Test(limit, each_algorithm_admits_the_rate_and_then_exits_1)
{
    for (const char *const *name = ARGS("fixed", "sliding", "gcra"); *name != NULL; name++) {
        cr_assert_eq(ask("--algorithm", *name, "--cost", "2"), 0);
        assert_line("^admitted: 1 of 3 left, resets in [0-9]+[dh]");
        cr_assert_eq(ask("--algorithm", *name, "--cost", "2"), 1);
        assert_line("^refused: 1 of 3 left, retry in [0-9]+[dh]");
        cr_assert_eq(ask("--algorithm", *name, "--peek"), 0);
        assert_line("^would be admitted: 1 of 3 left");
        cr_assert_eq(ask("--algorithm", *name, "--json"), 0);
        assert_line("^\\{\"admitted\": true, \"limit\": 3, \"remaining\": 0, \"reset_ms\": [0-9]+, "
                    "\"retry_ms\": 0, \"outage\": null\\}$");
        cr_assert_eq(ask("--algorithm", *name, "--peek"), 1);
    }
    cr_assert_eq(ask("-n", "other"), 0);
    assert_prints(ask("--reset", "--json"), "{\"reset\": true}\n");
    assert_fails(ask("--reset"), 1, "nothing to reset");

    for (int i = 0; i < 2; i++)
        cr_assert_eq(ask("--cost", "3", "--idempotency-key", "once"), 0);
    cr_assert_eq(ask("-n", "bursty", "--algorithm", "gcra", "--burst", "5", "--cost", "5"), 0);
    assert_quiet(run("export"));
}

Test(limit, with_no_primary_the_caller_chooses_but_a_mistake_is_still_a_mistake)
{
    assert_quiet(run("stop"));
    assert_fails(ask("--json"), 3, "no primary");
    cr_assert_eq(ask("--on-outage", "refuse"), 1);
    cr_assert_str_eq(last.out, "refused\n");
    cr_assert_eq(ask("--on-outage", "admit", "--json"), 0);
    cr_assert_str_eq(last.out,
                     "{\"admitted\": true, \"limit\": 3, \"remaining\": null, "
                     "\"reset_ms\": null, \"retry_ms\": null, \"outage\": \"no primary\"}\n");
    assert_contains(last.err, "no primary");

    assert_fails(run("limit", "k"), 2, "missing --rate");
    for (const char *const *rate = ARGS("0/1m", "5", "5/0", "-1/s", "5/400d"); *rate != NULL;
         rate++)
        assert_fails(run("limit", "k", "--rate", *rate, "--on-outage", "admit"), 2, "larder limit");
    assert_fails(ask("--cost", "4", "--on-outage", "admit"), 2, "cost");
    assert_fails(ask("--cost", "0"), 2, "--cost");
    assert_fails(ask("--burst", "2"), 2, "gcra");
    assert_fails(ask("--algorithm", "leaky"), 2, "fixed, sliding or gcra");
    assert_fails(ask("--on-outage", "panic"), 2, "fail, admit or refuse");
    assert_fails(ask("--peek", "--reset"), 2, "cannot be combined");
}

Test(limit, a_primary_that_is_full_of_workers_is_named_as_the_outage)
{
    larder *only;
    const char *dir = sandbox_path("full");
    assert_quiet(run("-d", dir, "serve", "--detach", SMALL, "--max-workers", "1"));
    /* The place is free once the primary has seen `serve` hang up. */
    larder_status status;
    do
        status = larder_open(dir, NULL, &only);
    while (status == LARDER_BUSY);
    assert_ok(status);
    cr_assert_eq(ask("-d", dir, "--on-outage", "refuse", "--json"), 1);
    assert_contains(last.out, "\"outage\": \"too many workers\"}");
    larder_close(only);
}
