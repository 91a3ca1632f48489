/* A build with -Dredis=disabled. */
#include "program.h"

SERVED_SUITE(no_redis);

Test(no_redis, the_options_for_it_say_that_the_build_has_none)
{
    assert_fails(run("serve", "--redis", "unix://none"), 2, "built without Redis");
    assert_fails(run("invalidate", "--cluster", "--count", "t"), 3, "built without Redis");
    assert_fails(run("fetch", "--cluster", "k", "--", "true"), 3, "built without Redis");
}
