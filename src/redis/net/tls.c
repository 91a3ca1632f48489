/* Every call of OpenSSL is between enter() and leave(), and none of them waits. */
#include "redis/net/tls.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>

#include "redis/process_lock.h"

#define RECORD_SIZE 16384

struct tls {
    struct socket *socket;
    SSL *ssl;
};

/* The thread's queue of errors is shared with the program, and misleads whoever finds it used. */
static void enter(void)
{
    forks_hold();
    ERR_clear_error();
}

static void leave(void)
{
    ERR_clear_error();
    forks_release();
}

static const char *first_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    return reason != NULL ? reason : "OpenSSL gives no reason";
}

/* ---- Credentials ---------------------------------------------------------------------------- */

static int refuse_passphrase(char *buffer, int size, int is_writing, void *was_asked)
{
    (void)buffer, (void)size, (void)is_writing;
    if (was_asked != NULL)
        *(bool *)was_asked = true;
    return -1;
}

static bool fail_file(struct failure *failure, const char *what, const char *path)
{
    char byte;
    FILE *file = descriptor_open_stream(path, O_RDONLY | O_NONBLOCK, "r");
    if (file == NULL || (fread(&byte, 1, 1, file) == 0 && ferror(file)))
        fail(failure, "cannot read the %s %s: %m", what, path);
    else
        fail(failure, "the %s %s cannot be used as PEM: %s", what, path, first_reason());
    if (file != NULL)
        fclose(file);
    return false;
}

static bool load_authorities(SSL_CTX *context, const struct settings *settings,
                             struct failure *failure)
{
    if (settings->skips_verification)
        return true;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    if (settings->ca_file[0] == '\0')
        return SSL_CTX_set_default_verify_paths(context) == 1 ||
               fail(failure, "cannot load the system's authorities: %s", first_reason());
    return SSL_CTX_load_verify_locations(context, settings->ca_file, NULL) == 1 ||
           fail_file(failure, "CA file", settings->ca_file);
}

static bool load_identity(SSL_CTX *context, const struct settings *settings,
                          struct failure *failure)
{
    const char *key_file = settings->key_file[0] != '\0' ? settings->key_file : settings->cert_file;
    bool is_encrypted = false;
    if (settings->cert_file[0] == '\0')
        return true;
    /* The key goes first: a certificate that does not match then drops it without an error. */
    SSL_CTX_set_default_passwd_cb(context, refuse_passphrase);
    SSL_CTX_set_default_passwd_cb_userdata(context, &is_encrypted);
    bool has_key = SSL_CTX_use_PrivateKey_file(context, key_file, SSL_FILETYPE_PEM) == 1;
    SSL_CTX_set_default_passwd_cb_userdata(context, NULL);
    if (!has_key)
        return is_encrypted ? fail(failure, "the key in %s is encrypted", key_file)
                            : fail_file(failure, "key file", key_file);
    if (SSL_CTX_use_certificate_chain_file(context, settings->cert_file) != 1)
        return fail_file(failure, "certificate file", settings->cert_file);
    return SSL_CTX_check_private_key(context) == 1 ||
           fail(failure, "the key in %s is not that of %s", key_file, settings->cert_file);
}

static SSL_CTX *make_context(const struct settings *settings, struct failure *failure)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (context == NULL) {
        fail(failure, "cannot set TLS up: %s", first_reason());
        return NULL;
    }
    if (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    if (load_authorities(context, settings, failure) && load_identity(context, settings, failure))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

bool tls_check_settings(const struct settings *settings, struct failure *failure)
{
    enter();
    SSL_CTX *context = make_context(settings, failure);
    bool is_sound = context != NULL;
    SSL_CTX_free(context);
    leave();
    return is_sound;
}

static void replace_context(struct tls_credentials *credentials, SSL_CTX *fresh)
{
    process_lock();
    SSL_CTX *old = credentials->context;
    credentials->context = fresh;
    process_unlock();
    SSL_CTX_free(old);
}

void tls_forget_credentials(struct tls_credentials *credentials)
{
    forks_hold();
    replace_context(credentials, NULL);
    forks_release();
}

static SSL *new_session(const struct settings *settings, struct tls_credentials *credentials,
                        struct failure *failure)
{
    process_lock();
    SSL *ssl = credentials->context != NULL ? SSL_new(credentials->context) : NULL;
    process_unlock();
    if (ssl != NULL)
        return ssl;
    SSL_CTX *context = make_context(settings, failure);
    if (context == NULL)
        return NULL;
    ssl = SSL_new(context);
    replace_context(credentials, context);
    if (ssl == NULL)
        fail(failure, "out of memory");
    return ssl;
}

/* ---- Between OpenSSL's buffers and the socket ----------------------------------------------- */

static bool flush(struct tls *tls, int64_t deadline_ms)
{
    char bytes[RECORD_SIZE + 1024];
    for (;;) {
        enter();
        int len = BIO_read(SSL_get_wbio(tls->ssl), bytes, sizeof bytes);
        leave();
        if (len <= 0)
            return true;
        if (!socket_send(tls->socket, bytes, (size_t)len, deadline_ms))
            return false;
    }
}

static bool fill(struct tls *tls, int64_t deadline_ms)
{
    char bytes[RECORD_SIZE];
    int len = (int)socket_receive(tls->socket, bytes, sizeof bytes, deadline_ms);
    if (len == 0)
        return false;
    enter();
    bool is_taken = BIO_write(SSL_get_rbio(tls->ssl), bytes, len) == len;
    leave();
    return is_taken || fail(tls->socket->failure, "out of memory");
}

static void explain(struct tls *tls, int error)
{
    struct failure *failure = tls->socket->failure;
    if (error == SSL_ERROR_ZERO_RETURN)
        fail(failure, "it hung up");
    else if (ERR_GET_REASON(ERR_peek_error()) == SSL_R_CERTIFICATE_VERIFY_FAILED)
        fail(failure, "its certificate is not trusted: %s",
             X509_verify_cert_error_string(SSL_get_verify_result(tls->ssl)));
    else
        fail(failure, "TLS failed: %s", first_reason());
}

enum step {
    HANDSHAKE,
    READ,
    WRITE
};

/* Repeats the step for as long as it needs input. Returns what it did, or 0 on failure. */
static size_t drive(struct tls *tls, enum step step, void *bytes, size_t size, int64_t deadline_ms)
{
    int len = size < RECORD_SIZE ? (int)size : RECORD_SIZE;
    for (;;) {
        enter();
        int result = step == HANDSHAKE ? SSL_connect(tls->ssl)
                     : step == READ    ? SSL_read(tls->ssl, bytes, len)
                                       : SSL_write(tls->ssl, bytes, len);
        int error = SSL_get_error(tls->ssl, result);
        bool has_failed = result <= 0 && error != SSL_ERROR_WANT_READ;
        if (has_failed)
            explain(tls, error);
        leave();
        if (has_failed || !flush(tls, deadline_ms))
            return 0;
        if (result > 0)
            return (size_t)result;
        if (!fill(tls, deadline_ms))
            return 0;
    }
}

bool tls_send(struct tls *tls, const char *bytes, size_t len, int64_t deadline_ms)
{
    for (size_t sent = 0, step; sent < len; sent += step) {
        if ((step = drive(tls, WRITE, (char *)bytes + sent, len - sent, deadline_ms)) == 0)
            return false;
    }
    return true;
}

size_t tls_receive(struct tls *tls, char *bytes, size_t size, int64_t deadline_ms)
{
    return drive(tls, READ, bytes, size, deadline_ms);
}

/* ---- Opening -------------------------------------------------------------------------------- */

static bool is_numeric(const char *host)
{
    struct in6_addr unused;
    return inet_pton(AF_INET, host, &unused) == 1 || inet_pton(AF_INET6, host, &unused) == 1;
}

static bool has_name(X509 *certificate, const char *name)
{
    return is_numeric(name) ? X509_check_ip_asc(certificate, name, 0) == 1
                            : X509_check_host(certificate, name, 0,
                                              X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS, NULL) == 1;
}

/* A server that another has named, as often by number as not, may go by a host in the URL. */
static bool check_name(struct tls *tls, const struct settings *settings, const char *name)
{
    const struct endpoint *seed;
    bool may_be_a_seed = settings->tls_name[0] == '\0';
    for (size_t i = 0; (seed = settings_seed(settings, i)) != NULL; i++)
        may_be_a_seed = may_be_a_seed && strcmp(seed->host, name) != 0;
    enter();
    X509 *certificate = SSL_get_peer_certificate(tls->ssl);
    bool is_named = certificate != NULL && has_name(certificate, name);
    for (size_t i = 0; certificate != NULL && may_be_a_seed && (seed = settings_seed(settings, i));
         i++)
        is_named = is_named || has_name(certificate, seed->host);
    X509_free(certificate);
    leave();
    return is_named ||
           fail(tls->socket->failure,
                "its certificate is not for the host name %s; see redis-tls-name", name);
}

static bool prepare(struct tls *tls, const char *name)
{
    SSL_set_bio(tls->ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    return (SSL_get_rbio(tls->ssl) != NULL && SSL_get_wbio(tls->ssl) != NULL &&
            (is_numeric(name) || SSL_set_tlsext_host_name(tls->ssl, (char *)name) == 1)) ||
           fail(tls->socket->failure, "cannot set TLS up: %s", first_reason());
}

struct tls *tls_open(struct socket *socket, const struct settings *settings,
                     struct tls_credentials *credentials, const char *host, int64_t deadline_ms)
{
    const char *name = settings->tls_name[0] != '\0' ? settings->tls_name : host;
    struct tls *tls = malloc(sizeof *tls);
    if (tls == NULL) {
        fail(socket->failure, "out of memory");
        return NULL;
    }
    enter();
    *tls = (struct tls){socket, new_session(settings, credentials, socket->failure)};
    bool is_open = tls->ssl != NULL && prepare(tls, name);
    leave();
    if (is_open && drive(tls, HANDSHAKE, NULL, 0, deadline_ms) == 0)
        is_open = fail(socket->failure, "in the TLS handshake, %s", socket->failure->text);
    if (is_open && (settings->skips_verification || check_name(tls, settings, name)))
        return tls;
    tls_close(tls);
    return NULL;
}

void tls_close(struct tls *tls)
{
    if (tls == NULL)
        return;
    enter();
    SSL_free(tls->ssl);
    leave();
    free(tls);
}
