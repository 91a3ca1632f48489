/* TLS, with certificates that each test makes. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "storm.h"

FLEET_SUITE(tls);

#define NEW_KEY "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"

static void run(const char *command)
{
    pid_t pid = child_fork();
    if (pid == 0) {
        require(freopen("openssl.log", "a", stderr) != NULL);
        execlp("sh", "sh", "-ec", command, NULL);
        child_fail(__FILE__, __LINE__, "there is a shell");
    }
    child_join(pid);
}

static void make_authority(const char *name)
{
    run(text_of("openssl req -x509 " NEW_KEY " -subj /CN=%1$s -keyout %1$s.key -out %1$s.crt",
                name));
}

static void make_certificate(const char *name, const char *alternative_name)
{
    run(text_of(
        "echo subjectAltName=%2$s >names; "
        "openssl req " NEW_KEY " -subj /CN=%1$s -keyout %1$s.key | "
        "openssl x509 -req -CA ca.crt -CAkey ca.key -set_serial $$ -extfile names -out %1$s.crt",
        name, alternative_name));
}

/* The hosts trust ca.crt, and have a certificate that it has signed. */
static void make_certificates(const char *server_name)
{
    check(chdir(sandbox_root) == 0);
    make_authority("ca");
    make_certificate("server", server_name);
    make_certificate("client", "DNS:client");
    for (struct host *host = a; host <= c; host++) {
        host->settings.ca_file = "ca.crt";
        host->settings.cert_file = "client.crt";
        host->settings.key_file = "client.key";
    }
}

#define CONFIG                                                                         \
    "port 0\ntls-port PORT\ntls-cert-file ../server.crt\ntls-key-file ../server.key\n" \
    "tls-ca-cert-file ../ca.crt\ntls-replication yes\n"

static const char *url_of(struct node *node, const char *host)
{
    return text_of("rediss://%s:%d", host, node->port);
}

static struct node *server;

static bool drop_connections(int round)
{
    if (round % 3 == 1)
        tell(server, "CLIENT KILL TYPE normal");
    return round < 8;
}

Test(tls, carries_large_values_and_a_storm_with_forked_workers)
{
    static char value[1 << 20] = {[99999] = 1};
    make_certificates("IP:127.0.0.1");
    server = node_start(CONFIG);
    hosts_start_at(2, url_of(server, "127.0.0.1"));
    check(chdir("/") == 0);
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("large"), value, sizeof value, NULL));
    assert_ok(larder_fetcher_get(b->fetcher, TEXT("large"), &last));
    cr_assert(last.value_len == sizeof value && memcmp(last.value, value, sizeof value) == 0);
    storm_run(2, drop_connections);
}

Test(tls, a_child_that_closes_its_client_leaves_its_parents_session_alone)
{
    make_certificates("IP:127.0.0.1");
    server = node_start(CONFIG);
    hosts_start_at(1, url_of(server, "127.0.0.1"));
    count_on(a, "c", 1);
    pid_t child = child_fork();
    if (child == 0) {
        larder_redis_close(a->redis);
        child_exit();
    }
    child_join(child);
    tell(server, "CONFIG RESETSTAT");
    cr_assert_eq(count_on(a, "c", 1), 2);
    assert_contains(tell(server, "INFO stats"), "total_connections_received:0");
}

Test(tls, a_server_that_no_trusted_authority_has_signed_for_is_refused_unless_that_is_waived)
{
    make_certificates("IP:127.0.0.1");
    make_authority("other");
    server = node_start(CONFIG);
    a->settings.ca_file = "other.crt";
    b->settings.ca_file = c->settings.ca_file = NULL;
    c->settings.flags = LARDER_REDIS_TLS_UNVERIFIED;
    hosts_start_at(3, url_of(server, "127.0.0.1"));
    assert_contains(complaint_of(a), "its certificate is not trusted");
    assert_contains(complaint_of(b), "its certificate is not trusted");
    cr_assert_eq(count_on(c, "c", 1), 1);

    /* A renewed file is read without a restart. */
    run("cp ca.crt renewed; mv renewed other.crt");
    eventually(larder_redis_incr(a->redis, a->cache, TEXT("c"), 1, NULL, NULL) == LARDER_OK);
}

Test(tls, a_certificate_must_have_the_hosts_name_or_the_one_that_is_set)
{
    make_certificates("DNS:localhost");
    server = node_start(CONFIG);
    c->settings.tls_name = "localhost";
    snprintf(a->url, sizeof a->url, "%s", url_of(server, "localhost"));
    snprintf(b->url, sizeof b->url, "%s", url_of(server, "127.0.0.1"));
    snprintf(c->url, sizeof c->url, "%s", url_of(server, "127.0.0.1"));
    hosts_start(3);
    cr_assert(count_on(a, "c", 1) == 1 && count_on(c, "c", 1) == 2);
    assert_contains(complaint_of(b), "not for the host name 127.0.0.1");

    host_stop(a, SIGTERM);
    a->settings.tls_name = "elsewhere";
    host_start(a);
    assert_contains(complaint_of(a), "not for the host name elsewhere");
}

Test(tls, a_missing_client_certificate_and_a_url_without_tls_are_named)
{
    make_certificates("IP:127.0.0.1");
    run("cat client.crt client.key >both.pem");
    server = node_start(CONFIG);
    a->settings.cert_file = a->settings.key_file = c->settings.key_file = NULL;
    b->settings = (larder_redis_config){b->url};
    c->settings.cert_file = "both.pem";
    snprintf(a->url, sizeof a->url, "%s", url_of(server, "127.0.0.1"));
    snprintf(b->url, sizeof b->url, "redis://127.0.0.1:%d", server->port);
    snprintf(c->url, sizeof c->url, "%s", a->url);
    hosts_start(3);
    assert_contains(complaint_of(a), "certificate");
    assert_contains(complaint_of(b), "rediss://");
    cr_assert_eq(count_on(c, "c", 1), 1);
}

Test(tls, files_that_cannot_be_used_are_refused_at_the_start)
{
    const char *const cases[][4] = {
        {"absent", NULL, NULL, "cannot read the CA file"},
        {".", NULL, NULL, "cannot read the CA file"},
        {"names", NULL, NULL, "cannot be used as PEM"},
        {NULL, "client.crt", NULL, "the key file"},
        {NULL, "names", "client.key", "the certificate file"},
        {NULL, "client.crt", "server.key", "is not that of"},
        {NULL, "client.crt", "locked.key", "is encrypted"},
    };
    make_certificates("IP:127.0.0.1");
    run("openssl pkey -in client.key -aes128 -passout pass:word -out locked.key");
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        larder_redis_config redis = {"rediss://h", .ca_file = cases[i][0] ? cases[i][0] : "ca.crt",
                                     cases[i][1], cases[i][2]};
        assert_status(larder_redis_configure(&(larder_config){0}, &redis), LARDER_INVALID);
        assert_contains(larder_errmsg(NULL), cases[i][3]);
    }
}

Test(tls, a_master_that_a_sentinel_names_by_number_may_have_the_name_in_the_url)
{
    make_certificates("DNS:localhost");
    server = node_start(CONFIG);
    struct node *sentinel =
        sentinel_start(text_of(CONFIG "sentinel monitor main 127.0.0.1 %d 1\n", server->port));
    hosts_start_at(2, text_of("rediss+sentinel://localhost:%d/main", sentinel->port));
    cr_assert(count_on(a, "c", 1) == 1 && count_on(b, "c", 1) == 2);
}

Test(tls, a_cluster_is_reached_by_its_tls_ports)
{
    make_certificates("IP:127.0.0.1");
    server = node_start(CONFIG "tls-cluster yes\ncluster-enabled yes\n");
    node_add_slots(server, 0, 16384);
    eventually(strstr(tell(server, "CLUSTER INFO"), "cluster_state:ok") != NULL);
    hosts_start_at(2, url_of(server, "127.0.0.1"));
    assert_fetches(b->fetcher, "k", "v1 from loader");
    assert_ok(invalidate(a->fetcher, "all"));
    await_absent(b->cache, "k");
}
