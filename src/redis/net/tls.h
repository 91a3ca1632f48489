/*
 * TLS over a socket. OpenSSL sees only buffers, so it can neither raise SIGPIPE nor touch a
 * descriptor. Closing sends nothing: a forked child must not speak for its parent, and Redis's
 * protocol shows by itself where a reply ends.
 */
#ifndef REDIS_NET_TLS_H
#define REDIS_NET_TLS_H

#include "redis/net/socket.h"

/* What has been loaded from the settings' files, for a process's connections. All zero is empty. */
struct tls_credentials {
    struct ssl_ctx_st *context; /* under process_lock() */
};

struct tls;

/* Whether the files can be used. */
bool tls_check_settings(const struct settings *settings, struct failure *failure);

/* The next connection reads the files again. */
void tls_forget_credentials(struct tls_credentials *credentials);

/* Shakes hands on a connected socket, and verifies the server. NULL on failure. */
struct tls *tls_open(struct socket *socket, const struct settings *settings,
                     struct tls_credentials *credentials, const char *host, int64_t deadline_ms);

/* As socket_send() and socket_receive(). */
bool tls_send(struct tls *tls, const char *bytes, size_t len, int64_t deadline_ms);
size_t tls_receive(struct tls *tls, char *bytes, size_t size, int64_t deadline_ms);

/* NULL is ignored. */
void tls_close(struct tls *tls);

#endif
