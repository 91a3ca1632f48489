/* Stands in for tls.c in a build without OpenSSL, where no connection has TLS. */
#include "redis/net/tls.h"

/* NOLINTBEGIN(misc-unused-parameters,clang-diagnostic-unused-parameter) */
#pragma GCC diagnostic ignored "-Wunused-parameter"

bool tls_check_settings(const struct settings *settings, struct failure *failure)
{
    return fail(failure,
                "this build has no TLS: install OpenSSL's headers (libssl-dev) and rebuild");
}

void tls_forget_credentials(struct tls_credentials *credentials)
{
}

struct tls *tls_open(struct socket *socket, const struct settings *settings,
                     struct tls_credentials *credentials, const char *host, int64_t deadline_ms)
{
    tls_check_settings(settings, socket->failure);
    return NULL;
}

bool tls_send(struct tls *tls, const char *bytes, size_t len, int64_t deadline_ms)
{
    return false;
}

size_t tls_receive(struct tls *tls, char *bytes, size_t size, int64_t deadline_ms)
{
    return 0;
}

void tls_close(struct tls *tls)
{
}
/* NOLINTEND(misc-unused-parameters,clang-diagnostic-unused-parameter) */
