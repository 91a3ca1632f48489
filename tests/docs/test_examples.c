/* The C examples in the documentation, run against the library as it is installed. */
#include <unistd.h>

#include <larder/primary.h>

#include "examples.h"

static void enter(void)
{
    sandbox_enter();
    cr_assert_eq(chdir(sandbox_root), 0);
    cr_assert_not_null(freopen("printed", "w+", stdout));
}

TestSuite(examples, .init = enter, .fini = sandbox_leave, .timeout = 60);

static void assert_printed(const char *expected)
{
    char printed[1024] = "";
    cr_assert_eq(fseek(stdout, 0, SEEK_SET), 0);
    cr_assert_gt(fread(printed, 1, sizeof printed - 1, stdout), 0);
    cr_assert_str_eq(printed, expected);
}

static void assert_page(void (*page)(larder *cache), const char *prints)
{
    larder *cache;
    larder_config small = {.memory = 8 << 20, .disk = LARDER_DISK_OFF};
    assert_ok(larder_open(
        sandbox_cache, &(larder_options){.config = &small, .start = LARDER_START_DAEMON}, &cache));
    page(cache);
    larder_close(cache);
    assert_printed(prints);
}

Test(examples, the_entities_page_prints_what_it_says)
{
    assert_page(entities_page, entities_page_prints);
}

Test(examples, the_fetch_page_prints_what_it_says)
{
    assert_page(fetch_page, fetch_page_prints);
}
