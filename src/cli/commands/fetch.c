#include "commands/fetch.h"

#include <bsd/unistd.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

#include <larder/fetch.h>
#include <larder/flight.h>

#include "commands/entry_state.h"
#include "commands/subprocess.h"
#include "commands/types.h"
#include "fleet.h"
#include "io/output.h"

enum {
    CHUNK = 64 * 1024,
    /* With no primary to set a limit, how much is held back in case the command fails. */
    HELD_WITHOUT_CACHE = 1024 * 1024,
    /* Beyond the timeout, so that only an invocation that is stopped or stuck loses its lease. */
    LEASE_MARGIN_MS = 5000
};

static const struct {
    const char *name;
    larder_policy policy;
    const char *help;
} policies[] = {
    {"cache-only", LARDER_POLICY_CACHE_ONLY,
     "run the command on a miss; the default without --ttl"},
    {"max-age", LARDER_POLICY_MAX_AGE,
     "run it on a miss, or if the value is older than the TTL; the default with --ttl"},
    {"stale-while-revalidate", LARDER_POLICY_STALE_WHILE_REVALIDATE,
     "as max-age, but print a stale value at once, and refresh it in the background"},
    {"network-only", LARDER_POLICY_NETWORK_ONLY, "always run it, and store the output"},
    {"network-only-non-concurrent", LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT,
     "the same, but share a run that is under way"},
};

/* LARDER_POLICY_DEFAULT if the name is unknown. */
static larder_policy policy_of(const struct invocation *call)
{
    if (call->policy == NULL)
        return call->ttl_ms != 0 ? LARDER_POLICY_MAX_AGE : LARDER_POLICY_CACHE_ONLY;
    for (size_t i = 0; i < sizeof policies / sizeof *policies; i++) {
        if (strcasecmp(policies[i].name, call->policy) == 0)
            return policies[i].policy;
    }
    return LARDER_POLICY_DEFAULT;
}

const char *fetch_conflict(const struct invocation *call)
{
    if (policy_of(call) == LARDER_POLICY_DEFAULT)
        return "--policy must be cache-only, max-age, stale-while-revalidate, network-only or "
               "network-only-non-concurrent";
    return NULL;
}

const char *fetch_warning(const struct invocation *call)
{
    larder_policy policy = policy_of(call);
    bool has_grace = call->stale_if_error_ms != 0;
    if (has_grace && policy == LARDER_POLICY_STALE_WHILE_REVALIDATE)
        return "--stale-if-error has no effect: stale-while-revalidate always uses the old output";
    if (has_grace && policy >= LARDER_POLICY_NETWORK_ONLY)
        return "--stale-if-error has no effect: the network-only policies never use the old output";
    if (has_grace && call->ttl_ms == LARDER_NEVER)
        return "--stale-if-error has no effect with --ttl never: the output never becomes stale";
    if (has_grace && policy == LARDER_POLICY_CACHE_ONLY && call->ttl_ms != 0)
        return "--stale-if-error only lengthens the TTL: cache-only runs the command on a miss "
               "alone";
    if (has_grace && policy == LARDER_POLICY_CACHE_ONLY)
        return "--stale-if-error has no effect without --ttl: the output never becomes stale";
    if (policy == LARDER_POLICY_MAX_AGE && call->ttl_ms == 0)
        return "--policy max-age has no effect without --ttl: the output never becomes stale";
    return NULL;
}

struct term fetch_glossary(size_t index)
{
    if (index >= sizeof policies / sizeof *policies)
        return (struct term){0};
    return (struct term){policies[index].name, policies[index].help};
}

/* ---- Running the command -------------------------------------------------------------------- */

struct job {
    const struct invocation *call;
    larder_fetcher *fetcher; /* NULL without the cache */
    larder_redis *redis;     /* with --cluster */
    size_t limit;
    struct subprocess child;
    char *held;
    size_t held_len;
    struct typed_value value; /* `held`, in the form that is stored */
    struct float_buffer value_buffer;
    bool has_run;
    bool overflowed; /* the child is not finished, and `held` is only the start of its output */
};

static int64_t timeout_of(const struct invocation *call)
{
    return call->timeout_ms != LARDER_NEVER ? call->timeout_ms : 0;
}

static bool parse_output(struct job *job)
{
    job->value = (struct typed_value){job->call->type, job->held, job->held_len};
    const char *fault = type_parse(&job->value, &job->value_buffer);
    if (fault != NULL)
        subprocess_fail(&job->child, "the output of %s is %s", job->child.name, fault);
    return fault == NULL;
}

static void print_value(struct typed_value value)
{
    struct float_buffer buffer;
    value = type_format(value, &buffer);
    output_bytes(value.data, value.len);
}

/* Runs the command until it has ended or passed the limit. False if it failed. */
static bool capture(struct job *job, int64_t timeout_ms)
{
    job->held_len = 0;
    job->has_run = true;
    /* Pages that the output does not reach are never touched. */
    while (job->held == NULL && (job->held = malloc(job->limit + 1)) == NULL) {
        if (job->limit <= CHUNK) {
            subprocess_fail(&job->child, "no memory for %zu bytes of output", job->limit);
            return false;
        }
        job->limit /= 2;
    }
    if (!subprocess_start(&job->child, job->call->operands.items + 1, timeout_ms))
        return false;
    for (size_t got = 1; got > 0 && job->held_len <= job->limit; job->held_len += got)
        got =
            subprocess_read(&job->child, job->held + job->held_len, job->limit + 1 - job->held_len);
    job->overflowed = job->held_len > job->limit;
    return job->overflowed || (subprocess_finish(&job->child) && parse_output(job));
}

static enum outcome report_failure(const struct job *job)
{
    report("%s", job->child.failure);
    return OUTCOME_REFUSED;
}

/* Writes what was captured, and then the rest as it comes. */
static enum outcome deliver(struct job *job)
{
    if (!job->overflowed) {
        print_value(job->value);
        return OUTCOME_DONE;
    }
    output_bytes(job->held, job->held_len);
    if (job->fetcher != NULL)
        report("the output is over the limit of %zu bytes, and is not cached", job->limit);

    char chunk[CHUNK];
    for (size_t got;
         output_flush() && (got = subprocess_read(&job->child, chunk, sizeof chunk)) > 0;)
        output_bytes(chunk, got);
    /* A command that loses its reader dies of SIGPIPE, through no fault of its own. */
    return subprocess_finish(&job->child) || output_has_failed() ? OUTCOME_DONE
                                                                 : report_failure(job);
}

static enum outcome run_uncached(struct job *job)
{
    return capture(job, timeout_of(job->call)) ? deliver(job) : report_failure(job);
}

/* A mistake in the arguments is refused, and so is a --cluster that cannot be had. */
static bool is_trouble_with_cache(larder_status status)
{
    return status != LARDER_INVALID && status != LARDER_TOO_LARGE && status != LARDER_UNREACHABLE;
}

/* With no --dir, a directory that has no name or too long a one is the environment's doing. */
static bool lacks_directory(const struct invocation *call)
{
    bool has_sound_namespace =
        call->ns == NULL || (call->ns[0] != '\0' && strlen(call->ns) <= LARDER_MAX_NAMESPACE_LEN);
    return call->dir == NULL && has_sound_namespace;
}

static enum outcome do_without_cache(struct job *job, const char *why)
{
    report("%s; running the command without the cache", why);
    return run_uncached(job);
}

/* 0 for no limit. Time spent waiting for another's run has used some of it up. */
static int64_t time_left(const larder_load *load)
{
    struct timespec now;
    if (load->monotonic_deadline_ms == LARDER_NEVER)
        return 0;
    clock_gettime(CLOCK_MONOTONIC, &now);
    int64_t left =
        load->monotonic_deadline_ms - ((int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000);
    return left > 0 ? left : 1;
}

/*
 * Output over the limit ends the load at once, as a not-found. That removes the outdated value, and
 * frees the waiters to run the command themselves, however slowly this output is read.
 */
static void load_output(larder_load *load, void *arg)
{
    struct job *job = arg;
    if (!capture(job, time_left(load)))
        larder_load_fail(load, "%s", job->child.failure);
    else if (job->overflowed)
        larder_load_not_found(load);
    else
        larder_load_typed_value(load, job->value.data, job->value.len, job->value.type);
}

/* ---- Fetching ------------------------------------------------------------------------------- */

/* With no timeout a command may take as long as it likes: a death needs no lease to be noticed. */
static int64_t lease_of(const struct invocation *call)
{
    int64_t lease_ms = timeout_of(call) + LEASE_MARGIN_MS;
    return timeout_of(call) == 0 || lease_ms > LARDER_MAX_DURATION_MS ? LARDER_NEVER : lease_ms;
}

struct tag_list {
    const char *items[LARDER_MAX_TAGS];
    struct ttl_tag ttl_tag;
};

/* If the entry may outlive its TTL, so that `inspect` can tell when it has become stale. */
static void add_ttl_tag(larder_fetcher_config *config, struct tag_list *list)
{
    bool revalidates = config->policy == LARDER_POLICY_STALE_WHILE_REVALIDATE;
    bool has_grace = config->stale_if_error_ms != 0 && config->ttl_ms != 0;
    if (!(revalidates || has_grace) || config->ttl_ms == LARDER_NEVER ||
        config->tag_count >= LARDER_MAX_TAGS)
        return;
    list->ttl_tag = ttl_tag_make(config->ttl_ms);
    memcpy(list->items, config->tags, config->tag_count * sizeof *list->items);
    list->items[config->tag_count++] = list->ttl_tag.text;
    config->tags = list->items;
}

/* A failure's sentence is in larder_errmsg(NULL). */
static larder_status attach(struct job *job)
{
    const struct invocation *call = job->call;
    larder_fetcher_config config = {
        .ns = call->ns != NULL ? call->ns : "default",
        .ttl_ms = call->ttl_ms,
        .loader = load_output,
        .arg = job,
        .policy = policy_of(call),
        .flags = call->cluster ? LARDER_FETCHER_ONE_LOAD_PER_FLEET : 0,
        .stale_if_error_ms = call->stale_if_error_ms,
        .tags = call->tags.items,
        .tag_count = call->tags.count,
        .timeout_ms = call->timeout_ms,
        .lease_ms = lease_of(call),
    };
    struct tag_list tags;
    add_ttl_tag(&config, &tags);

    larder *cache;
    larder_status status = larder_open(call->dir, &(larder_options){.ns = call->ns}, &cache);
    if (status != LARDER_OK)
        return lacks_directory(call) ? LARDER_IO : status;
    job->limit = larder_max_value(cache);
    status = fleet_open(call, cache, &job->redis);
    const larder_layer *layers[] = {larder_layer_shared(), larder_redis_layer(job->redis)};
    config.layers = layers;
    config.layer_count = call->cluster ? 2 : 1;
    if (status == LARDER_OK)
        status = larder_fetcher_open(cache, &config, &job->fetcher);
    if (status != LARDER_OK)
        larder_fail(NULL, status, "%s", larder_errmsg(cache));
    larder_close(cache);
    return status;
}

/* Whoever reads this command's output waits for every copy of the pipe, under any number. */
static bool detach_from_caller(void)
{
    int null = open("/dev/null", O_RDWR);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (null < 0 || dup2(null, fd) < 0)
            return false;
    }
    closefrom(STDERR_FILENO + 1);
    return setsid() >= 0;
}

/* A flight ends with the process that began it, so the one that stays must begin its own. */
static void refresh(const struct invocation *call)
{
    const char *key = call->operands.items[0];
    struct job job = {call};
    larder_result stale = {0};
    larder_load *load;
    if (attach(&job) != LARDER_OK)
        return;
    larder_fetch_begin(job.fetcher, key, strlen(key), NULL, &stale, &load);
    if (load != NULL) {
        load_output(load, &job);
        larder_fetch_commit(load, NULL);
    }
    if (job.overflowed)
        subprocess_finish(&job.child);
    free(stale.value);
    free(job.held);
    larder_fetcher_close(job.fetcher);
    larder_redis_close(job.redis);
}

static void refresh_detached(const struct invocation *call)
{
    pid_t pid = fork();
    if (pid < 0)
        report("cannot refresh the stale value: %s", strerror(errno));
    if (pid != 0)
        return;
    if (detach_from_caller())
        refresh(call);
    _exit(OUTCOME_DONE);
}

static enum outcome fetch_cached(struct job *job, bool *needs_refresh)
{
    const char *key = job->call->operands.items[0];
    larder *cache = larder_fetcher_cache(job->fetcher);
    larder_result result = {0};
    larder_status status = larder_fetch(job->fetcher, key, strlen(key), NULL, &result);
    if (job->overflowed)
        return deliver(job);
    if (status == LARDER_MISS)
        return run_uncached(job);
    if (status == LARDER_LOAD_FAILED || status == LARDER_TIMEOUT) {
        report_status(cache, status);
        return OUTCOME_REFUSED;
    }
    if (status != LARDER_OK && !is_trouble_with_cache(status))
        return report_status(cache, status);
    if (status != LARDER_OK && !job->has_run)
        return do_without_cache(job, larder_errmsg(cache));
    if (status != LARDER_OK) {
        report("%s; the output is not cached", larder_errmsg(cache));
        return job->child.failure[0] == '\0' ? deliver(job) : report_failure(job);
    }

    larder_policy policy = policy_of(job->call);
    if (result.stale && policy == LARDER_POLICY_STALE_WHILE_REVALIDATE)
        *needs_refresh = larder_flight_is_running(cache, key, strlen(key)) == LARDER_MISS;
    else if (result.stale && policy == LARDER_POLICY_MAX_AGE)
        report("%s; using the stale value", job->child.failure[0] != '\0'
                                                ? job->child.failure
                                                : "another's run failed or took too long");
    print_value((struct typed_value){result.type, result.value, result.value_len});
    free(result.value);
    return OUTCOME_DONE;
}

enum outcome fetch_run(const struct invocation *call, larder *cache)
{
    (void)cache;
    struct job job = {call, .limit = HELD_WITHOUT_CACHE};
    bool needs_refresh = false;
    enum outcome outcome;

    larder_status status = attach(&job);
    if (status == LARDER_OK) {
        outcome = fetch_cached(&job, &needs_refresh);
    } else if (is_trouble_with_cache(status)) {
        outcome = do_without_cache(&job, larder_errmsg(NULL));
    } else {
        outcome = report_status(NULL, status);
    }
    larder_fetcher_close(job.fetcher);
    larder_redis_close(job.redis);
    free(job.held);
    if (needs_refresh)
        refresh_detached(call);
    return outcome;
}
