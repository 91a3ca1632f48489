/*
 * Criterion starts a process for each test, and each initializes libgit2, which parses all of the
 * system's CA certificates. It needs libgit2 only to show how two values differ, so these put that
 * off until then.
 */
#include <dlfcn.h>
#include <stddef.h>

typedef int lifecycle_fn(void);
typedef int diff_fn(const void *before, size_t before_len, const char *before_path,
                    const void *after, size_t after_len, const char *after_path,
                    const void *options, void *on_file, void *on_binary, void *on_hunk,
                    void *on_line, void *payload);

lifecycle_fn git_libgit2_init, git_libgit2_shutdown;
diff_fn git_diff_buffers;

int git_libgit2_init(void)
{
    return 1;
}

int git_libgit2_shutdown(void)
{
    return 0;
}

int git_diff_buffers(const void *before, size_t before_len, const char *before_path,
                     const void *after, size_t after_len, const char *after_path,
                     const void *options, void *on_file, void *on_binary, void *on_hunk,
                     void *on_line, void *payload)
{
    lifecycle_fn *init = (lifecycle_fn *)dlsym(RTLD_NEXT, "git_libgit2_init");
    diff_fn *diff = (diff_fn *)dlsym(RTLD_NEXT, "git_diff_buffers");
    init();
    return diff(before, before_len, before_path, after, after_len, after_path, options, on_file,
                on_binary, on_hunk, on_line, payload);
}
