/* A temporary directory for one test, and the removal of whatever the test leaves running. */
#ifndef TESTS_SANDBOX_H
#define TESTS_SANDBOX_H

#include <criterion/criterion.h>

#include <larder/larder.h>

/* The directory, and the path of a cache directory inside it that does not exist yet. */
extern char sandbox_root[];
extern char sandbox_cache[];

/*
 * Use as a suite's .init and .fini. Leaving kills every process descended from the test, daemons
 * included, and removes the directory and the tmpfs files of the caches in it.
 */
void sandbox_enter(void);
void sandbox_leave(void);

/* sandbox_root/name, valid for the next seven calls. */
const char *sandbox_path(const char *name);

void sandbox_remove_tree(const char *path);

#define SANDBOX_SUITE(name) \
    TestSuite(name, .init = sandbox_enter, .fini = sandbox_leave, .timeout = 120)

#define assert_status(call, expected)                                                           \
    do {                                                                                        \
        larder_status got_ = (call);                                                            \
        if (got_ != (expected))                                                                 \
            cr_assert_fail("%s: \"%s\", expected %s", #call, larder_strerror(got_), #expected); \
    } while (0)

#define assert_ok(call) assert_status(call, LARDER_OK)

#endif
