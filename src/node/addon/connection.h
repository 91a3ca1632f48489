/*
 * Opening and closing. A process has one *attachment* to a cache, which is a shared handle. Each
 * JavaScript thread has a *connection* to it, with its own no-wait requests and its own watcher.
 */
#ifndef ADDON_CONNECTION_H
#define ADDON_CONNECTION_H

#include <bsd/sys/queue.h>
#include <pthread.h>

#include "call.h"
#include "request.h"

struct connection {
    LIST_ENTRY(connection) others;
    struct attachment *attachment;
    pthread_t thread;
    struct addon *addon;
    struct watcher *watcher; /* NULL until a request has had to wait */
    napi_async_cleanup_hook_handle cleanup;
    struct requests requests;
};

#endif
