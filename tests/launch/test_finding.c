/* Where the library looks for larder-primary. */
#include <stdlib.h>
#include <unistd.h>

#include "launch/common.h"

SANDBOX_SUITE(finding);

/* In the sandbox, with the directory bin holding a program that has the library in it. */
static void start_after(const char *arrangement)
{
    const char *script =
        text_of("cd '%s' && umask 022 && mkdir bin && cp '%s' bin/starter && "
                "primary='%s' && %s && bin/starter '%s'",
                sandbox_root, STARTER_STATIC, PRIMARY_PROGRAM, arrangement, sandbox_cache);
    cr_assert_eq(system(script), 0); /* NOLINT(cert-env33-c) */
}

Test(finding, beside_the_shared_library)
{
    /* NOLINTNEXTLINE(cert-env33-c) */
    cr_assert_eq(system(text_of("'%s' '%s'", STARTER_SHARED, sandbox_cache)), 0);
    cr_assert(runs_the_program(primary_pid()));
}

Test(finding, beside_what_the_static_library_was_linked_into)
{
    start_after("cp \"$primary\" bin");
    cr_assert(runs_the_program(primary_pid()));
}

Test(finding, in_a_folder_named_larder_there)
{
    start_after("mkdir bin/larder && cp \"$primary\" bin/larder");
    cr_assert(runs_the_program(primary_pid()));
}

Test(finding, with_none_the_primary_is_a_fork)
{
    start_after("true");
    cr_assert_not(runs_the_program(primary_pid()));
}

Test(finding, one_that_does_not_answer_is_logged_and_done_without)
{
    start_after("cp /bin/true bin/larder-primary");
    cr_assert_not(runs_the_program(primary_pid()));
    assert_contains(contents_of(sandbox_path("cache/log")), "is not the larder-primary of");
}

Test(finding, one_that_anyone_can_write_is_not_run)
{
    start_after("cp \"$primary\" bin && chmod 777 bin/larder-primary");
    cr_assert_not(runs_the_program(primary_pid()));
}

Test(finding, one_of_another_user_is_not_run)
{
    if (geteuid() != 0)
        cr_skip_test("it needs root");
    start_after("cp \"$primary\" bin && chown 65534 bin/larder-primary");
    cr_assert_not(runs_the_program(primary_pid()));
}
