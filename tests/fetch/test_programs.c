/* The complete programs that open the manual's pages on fetching and on entities. */
#include <stdio.h>
#include <stdlib.h>

#include "support/fixture.h"

SANDBOX_SUITE(programs);

static void assert_prints_what_it_says(const char *page)
{
    primary_start(&(larder_config){.memory = 8 << 20, .disk = LARDER_DISK_OFF});
    setenv("LARDER_DIR", sandbox_cache, 1);
    setenv("PROGRAM", text_of("%s/%s-program", PROGRAMS, page), 1);
    setenv("PRINTED", sandbox_path("printed"), 1);
    /* NOLINTNEXTLINE(cert-env33-c): the command is shell */
    cr_assert_eq(system("\"$PROGRAM\" >\"$PRINTED\" && test -s \"$PRINTED\" && "
                        "sed -n 's|.*// prints: ||p' \"$PROGRAM.c\" | cmp - \"$PRINTED\""),
                 0);
}

Test(programs, the_fetch_page_s_prints_what_it_says)
{
    assert_prints_what_it_says("fetch");
}

Test(programs, the_entities_page_s_prints_what_it_says)
{
    assert_prints_what_it_says("entities");
}
