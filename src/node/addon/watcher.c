#include "watcher.h"

#include <stddef.h>
#include <stdlib.h>

/*
 * Node exports libuv, but node-api-headers has no uv.h. These have been the same since libuv 1.0,
 * and the handle's size is asked for, so one build suits every release of Node.
 */
enum {
    UV_POLL = 8,
    UV_READABLE = 1
};
size_t uv_handle_size(int type);
int uv_poll_init(struct uv_loop_s *loop, void *handle, int fd);
int uv_poll_start(void *handle, int events, void (*ready)(void *handle, int status, int events));
int uv_poll_stop(void *handle);
void uv_close(void *handle, void (*closed)(void *handle));

struct watcher {
    napi_env env;
    napi_ref listener;
    void (*closed)(void *arg);
    void *arg;
    max_align_t handle[];
};

static struct watcher *watcher_of(void *handle)
{
    return (struct watcher *)((char *)handle - offsetof(struct watcher, handle));
}

/* napi_make_callback() runs the promises that the listener settles, as a plain call would not. */
static void on_readable(void *handle, int status, int events)
{
    (void)status;
    (void)events;
    struct watcher *watcher = watcher_of(handle);
    napi_env env = watcher->env;
    napi_handle_scope scope;
    napi_value listener;
    napi_value exception;
    if (napi_open_handle_scope(env, &scope) != napi_ok)
        return;
    bool has_thrown = false;
    if (napi_get_reference_value(env, watcher->listener, &listener) == napi_ok &&
        napi_make_callback(env, NULL, listener, listener, 0, NULL, NULL) != napi_ok)
        napi_is_exception_pending(env, &has_thrown);
    if (has_thrown && napi_get_and_clear_last_exception(env, &exception) == napi_ok)
        napi_fatal_exception(env, exception);
    napi_close_handle_scope(env, scope);
}

struct watcher *watcher_open(napi_env env, int fd, napi_value listener)
{
    struct uv_loop_s *loop;
    struct watcher *watcher = calloc(1, sizeof *watcher + uv_handle_size(UV_POLL));
    if (watcher == NULL || napi_get_uv_event_loop(env, &loop) != napi_ok ||
        napi_create_reference(env, listener, 1, &watcher->listener) != napi_ok) {
        free(watcher);
        return NULL;
    }
    watcher->env = env;
    if (uv_poll_init(loop, watcher->handle, fd) == 0)
        return watcher;
    napi_delete_reference(env, watcher->listener);
    free(watcher);
    return NULL;
}

void watcher_set_active(struct watcher *watcher, bool is_active)
{
    if (is_active)
        uv_poll_start(watcher->handle, UV_READABLE, on_readable);
    else
        uv_poll_stop(watcher->handle);
}

static void on_closed(void *handle)
{
    struct watcher *watcher = watcher_of(handle);
    watcher->closed(watcher->arg);
    free(watcher);
}

void watcher_close(struct watcher *watcher, void (*closed)(void *arg), void *arg)
{
    watcher->closed = closed;
    watcher->arg = arg;
    napi_delete_reference(watcher->env, watcher->listener);
    uv_close(watcher->handle, on_closed);
}
