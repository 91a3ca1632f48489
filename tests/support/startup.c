/*
 * Criterion starts a process for each test, and each initializes libgit2, which parses all of the
 * system's CA certificates. Only the runner uses libgit2, to show the difference between values.
 */
#include <dlfcn.h>
#include <stdlib.h>

int git_libgit2_init(void);
int git_libgit2_shutdown(void);

static int call_in_runner(const char *name)
{
    /* BoxFort, which starts the processes, sets this in them. */
    if (getenv("BXFI_MAP") != NULL)
        return 0;
    int (*real)(void) = (int (*)(void))dlsym(RTLD_NEXT, name);
    return real();
}

int git_libgit2_init(void)
{
    return call_in_runner("git_libgit2_init");
}

int git_libgit2_shutdown(void)
{
    return call_in_runner("git_libgit2_shutdown");
}
