#include "client/exchange.h"
/* After that, whose parameters would shadow `cache`. */
#include "buffer/common.h"

#include <glob.h>
#include <stdio.h>
#include <unistd.h>

#define PATIENCE_MS (60 * SECOND)
#define MOST_TRAPS 4

/* ---- Probes --------------------------------------------------------------------------------- */

struct trap {
    _Atomic pid_t pid; /* 0 once it has sprung */
    const char *step;
    atomic_uint left;
    int number;
};

static struct {
    atomic_uint count;
    struct trap latest[MOST_TRAPS];
} * traps;

struct switches *switches;
static bool (*gates_hook)(const char *name);

static bool on_probe(const char *name)
{
    for (struct trap *one = traps->latest; one < traps->latest + MOST_TRAPS; one++) {
        pid_t pid = one->pid;
        if (pid != 0 && strcmp(one->step, name) == 0 && pid == getpid() && --one->left == 0) {
            one->pid = 0;
            raise(one->number);
        }
    }
    const char *broken = switches->broken;
    return gates_hook(name) || (broken != NULL && strcmp(name, broken) == 0) ||
           (switches->passes_wait && strcmp(name, "drain.resting") == 0);
}

void trap(pid_t pid, const char *step, unsigned nth, int number)
{
    struct trap *one = &traps->latest[++traps->count % MOST_TRAPS];
    one->pid = 0;
    one->step = step;
    one->left = nth;
    one->number = number;
    one->pid = pid;
}

bool has_sprung(void)
{
    return traps->latest[traps->count % MOST_TRAPS].pid == 0;
}

void serve_until(const char *step, int number)
{
    memset(logged, 0, sizeof *logged);
    primary = child_fork();
    if (primary == 0) {
        trap(getpid(), step, 1, number);
        require(larder_serve(sandbox_cache, &config) == LARDER_OK);
        child_exit();
    }
    await_signal(primary, number);
}

void buffer_suite_enter(void)
{
    suite_enter();
    config.max_entries = 0;
    config.max_workers = 64;
    probe_buffers_writes = false;
    traps = shared_memory(sizeof *traps);
    switches = shared_memory(sizeof *switches);
    switches->passes_wait = true;
    gates_hook = probe_hook;
    probe_hook = on_probe;
}

/* ---- Handles -------------------------------------------------------------------------------- */

larder *attach_as(larder_writes writes)
{
    /* Kept reachable for the leak checker, as `cache` is. */
    static larder *volatile opened[256];
    static size_t count;
    larder *handle;
    larder_options options = {.timeout_ms = PATIENCE_MS, .attempts = 10, .writes = writes};
    /* Some tests kill the primary while their workers are still attaching. */
    larder_status status;
    for (int tries = 0;
         (status = larder_open(sandbox_cache, &options, &handle)) == LARDER_NO_PRIMARY &&
         tries < PATIENCE_MS;
         tries++)
        usleep(1000);
    require(status == LARDER_OK);
    return opened[count++ % COUNT_OF(opened)] = handle;
}

larder *serve_buffered(void)
{
    serve();
    return attach_as(LARDER_WRITES_BUFFERED);
}

void set_timeout(larder *handle, int64_t ms)
{
    handle->link->settings->timeout_us = ms * 1000;
}

int64_t requests_of(const larder *handle)
{
    return handle->link->queue.last_id;
}

int64_t incr(larder *handle, const char *key, int64_t delta)
{
    int64_t value;
    check(larder_incr(handle, TEXT(key), delta, NULL, &value) == LARDER_OK, "%s",
          larder_errmsg(handle));
    return value;
}

void submit(larder *handle, larder_write write)
{
    assert_by_socket(handle, assert_ok(larder_submit(handle, &write, 1, 0, NULL)));
}

/* ---- The buffer ----------------------------------------------------------------------------- */

static const struct region *region(void)
{
    return &cache->link->view.region;
}

static uint64_t hash_of(const char *key)
{
    return name_of(region(), KIND_ENTRY, cache->ns, bytes_of(key)).hash;
}

uint64_t slot_of(const char *key)
{
    return buffer_slot_of(region(), hash_of(key));
}

void keys_in_one_slot(struct key *keys, size_t count)
{
    for (size_t found = 0, tried = 0; found < count; tried++) {
        snprintf(keys[found].text, sizeof keys[found].text, "crowd-%zu.", tried);
        found += slot_of(keys[found].text) == slot_of(keys[0].text);
    }
}

bool is_in_summary(const char *key)
{
    return *buffer_summary(region()->buffer, slot_of(key)) >> slot_of(key) % 64 & 1;
}

bool is_in_buffer(const char *key)
{
    return buffer_may_hold(buffer_word(region(), hash_of(key)), hash_of(key));
}

void request_pass(larder *handle)
{
    exchange_notify(handle->link, &(struct request){OP_DRAIN});
}

void drain(void)
{
    stats_of(cache);
}

const char *buffer_path(void)
{
    glob_t found;
    check(glob(sandbox_path("larder.buffer-*"), 0, NULL, &found) == 0 && found.gl_pathc == 1);
    const char *path = text_of("%s", found.gl_pathv[0]);
    globfree(&found);
    return path;
}

struct mappings writable_mappings(const char *name)
{
    struct mappings found = {0};
    char line[PATH_MAX];
    FILE *maps = fopen("/proc/self/maps", "re");
    require(maps != NULL);
    while (fgets(line, sizeof line, maps) != NULL) {
        void *start;
        void *stop;
        if (strstr(line, " rw-s ") == NULL || strstr(line, name) == NULL)
            continue;
        require(sscanf(line, "%p-%p", &start, &stop) == 2 && found.count < COUNT_OF(found.all));
        found.all[found.count++] = (struct mapping){start, (uintptr_t)stop - (uintptr_t)start};
    }
    fclose(maps);
    return found;
}

/* ---- A worker that makes one call ----------------------------------------------------------- */

struct worker *worker_start(larder_writes writes, call_fn *call, const char *step, int number)
{
    struct worker *worker = shared_memory(sizeof *worker);
    pid_t pid = child_fork();
    if (pid == 0) {
        larder *own = attach_as(writes);
        if (step != NULL)
            trap(getpid(), step, 1, number);
        worker->status = call(own, &worker->value);
        child_exit();
    }
    worker->pid = pid;
    if (step != NULL)
        await_signal(pid, number);
    return worker;
}

larder_status worker_finish(struct worker *worker)
{
    process_signal(worker->pid, SIGCONT);
    child_join(worker->pid);
    return worker->status;
}
