/* Calls a JavaScript function from the event loop whenever a descriptor is readable. */
#ifndef ADDON_WATCHER_H
#define ADDON_WATCHER_H

#include <stdbool.h>

#include <node_api.h>

struct watcher;

/* NULL if it cannot be made. */
struct watcher *watcher_open(napi_env env, int fd, napi_value listener);

/* It keeps the process alive only while it is active. */
void watcher_set_active(struct watcher *watcher, bool is_active);

/* The descriptor may be closed at once. `closed` is called when the event loop has let go. */
void watcher_close(struct watcher *watcher, void (*closed)(void *arg), void *arg);

#endif
