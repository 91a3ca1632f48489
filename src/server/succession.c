#include "server/succession.h"

#include <bsd/string.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "base/fork.h"
#include "base/random.h"
#include "cold/restore.h"
#include "server/procfs.h"
#include "server/retire.h"
#include "server/warmer.h"
#include "wire/mapping.h"

enum source {
    FROM_NOTHING,
    FROM_REGION,
    FROM_SNAPSHOT
};

struct succession {
    struct server *server;
    const larder_config *config;
    bool has_disk;
    enum source source;
    struct region_name old_name; /* empty if it was not found */
    int old_fd;                  /* locked; or -1 */
    int old_buffer_fd;           /* or -1 */
    struct shape old_shape;
    int64_t began_ms;
    struct wreck wreck;
    struct restore restore;
    struct lineage lineage;
    uint64_t lost; /* entries in a snapshot that is not used */
};

static bool bless(void *arg, uint64_t id, uint64_t journal_len)
{
    struct home *home = arg;
    struct error ignored;
    if (id == 0 && home->control.snapshot_id == 0 && !home->control_is_unsure)
        return true;
    home->control.snapshot_id = id;
    home->control.journal_len = journal_len;
    home->control_is_unsure =
        control_write(home->control_fd, &home->control, &ignored) != LARDER_OK;
    return !home->control_is_unsure;
}

/* ---- Choosing ------------------------------------------------------------------------------- */

/* Without the writes that had been buffered, the region would have values that they replaced. */
static larder_status open_old_buffer(struct succession *succession, struct error *error)
{
    struct region *old = &succession->wreck.region;
    if (!LOAD_RELAXED(old->header->is_buffering))
        return LARDER_OK;
    succession->old_shape = old->shape;
    succession->old_buffer_fd =
        remains_open_buffer(succession->server->home.control.tmpfs, &succession->old_name);
    if (succession->old_buffer_fd < 0 && (errno == EMFILE || errno == ENFILE || errno == ENOMEM))
        return FAIL_ERRNO(error, "cannot open the last primary's write buffer");
    if (succession->old_buffer_fd < 0 || old->shape.buffer_slot_count == 0)
        return FAIL(error, LARDER_CORRUPT, "its write buffer is gone");
    return mapping_add_buffer(old, succession->old_buffer_fd, true, error);
}

static larder_status try_region(struct succession *succession, struct error *error)
{
    struct server *server = succession->server;
    const struct control *control = &server->home.control;
    if (control->region_id == 0)
        return LARDER_OK;

    larder_status status =
        remains_open(&server->home, &succession->old_fd, &succession->old_name, error);
    /* A clean stop leaves its region only to be freed, and one that no worker has is in the way. */
    if (status == LARDER_OK && control->stopped_ms != 0) {
        if (!retire_is_in_use(&server->home)) {
            remains_remove(control->tmpfs, &succession->old_name);
            fd_close(&succession->old_fd);
        }
        return LARDER_OK;
    }
    if (status == LARDER_OK)
        status = wreck_open(&succession->wreck, succession->old_fd, error);
    if (status == LARDER_OK && succession->wreck.region.id != control->region_id)
        status = FAIL(error, LARDER_CORRUPT, "it is not the one that the control page names");
    if (status == LARDER_OK && succession->wreck.region.header->alive_until == LEASE_RETIRED)
        status = FAIL(error, LARDER_CORRUPT, "it has been retired");
    if (status == LARDER_OK)
        status = open_old_buffer(succession, error);

    if (status == LARDER_OK) {
        succession->source = FROM_REGION;
        succession->lineage = lineage_of(&succession->wreck.region);
    } else if (status != LARDER_MISS && status != LARDER_CORRUPT && status != LARDER_INCOMPATIBLE) {
        return status;
    } else if (control->stopped_ms == 0) {
        logger_say(&server->logger, LARDER_LOG_WARNING,
                   "the last primary did not stop cleanly, and its region is lost: %s; starting "
                   "from what is provably current on disk",
                   error->text);
    }
    return LARDER_OK;
}

static larder_status try_snapshot(struct succession *succession, struct error *error)
{
    struct server *server = succession->server;
    const struct control *control = &server->home.control;
    uint64_t blessed = control->version != 0 ? control->snapshot_id : ANY_FINAL_SNAPSHOT;
    larder_status status = restore_open(&succession->restore, &server->home.folder, blessed,
                                        control->journal_len, error);
    if (status == LARDER_OK) {
        succession->source = FROM_SNAPSHOT;
        succession->lineage = restore_lineage(&succession->restore);
    } else if (status == LARDER_MISS && error->text[0] != '\0') {
        logger_say(&server->logger, LARDER_LOG_WARNING, "%s; starting empty", error->text);
    }
    return status == LARDER_MISS ? LARDER_OK : status;
}

static larder_status choose(struct succession *succession, struct error *error)
{
    struct server *server = succession->server;
    succession->lineage = (struct lineage){
        .seed = random_id(),
        .clock_base = max_i64(clock_wall_ms(), 1) - clock_monotonic_ms(),
    };
    TRY(cold_check_formats(&server->home.folder, error));
    TRY(try_region(succession, error));
    if (succession->source == FROM_NOTHING && succession->has_disk)
        TRY(try_snapshot(succession, error));
    if (succession->source != FROM_NOTHING && succession->has_disk)
        return LARDER_OK;

    size_t removed;
    if (succession->source == FROM_NOTHING)
        succession->lost = restore_count_entries(&server->home.folder);
    TRY(cold_remove_files(&server->home.folder, &removed, error));
    if (removed > 0 && !succession->has_disk)
        logger_say(
            &server->logger, LARDER_LOG_WARNING,
            "the disk tier is off, so its %zu files were removed: changes would overtake them",
            removed);
    return LARDER_OK;
}

/* ---- Filling -------------------------------------------------------------------------------- */

static larder_status create(struct succession *succession, const struct plan *plan,
                            const struct cold_plan *cold_plan, struct error *error)
{
    struct server *server = succession->server;
    struct header header =
        layout_header(&plan->shape, succession->lineage.seed, succession->lineage.clock_base);
    header.id = random_id();
    header.boot_id = clock_boot_id();
    if (strlen(server->home.path) < sizeof header.directory)
        strlcpy(header.directory, server->home.path, sizeof header.directory);

    remains_collect(&server->home, succession->config->tmpfs);
    TRY(memory_create(&server->memory, &header, succession->config->tmpfs, server->home.path,
                      &server->logger, error));
    PROBE("succession.created");
    if (!store_init(&server->store, &server->memory.region, plan) ||
        !sessions_init(&server->sessions, &server->memory.region))
        return FAIL_MEMORY(error);
    import_begin(&server->store, &succession->lineage);
    server->store.counters.lost = succession->lost;
    if (!succession->has_disk)
        return LARDER_OK;

    server->cold = calloc(1, sizeof *server->cold);
    if (server->cold == NULL)
        return FAIL_MEMORY(error);
    struct cold_host host = {&server->home.folder, &server->logger, bless, &server->home};
    return cold_open(server->cold, &server->store, cold_plan, &host, error);
}

static larder_status fill(struct succession *succession, struct error *error)
{
    struct server *server = succession->server;
    if (succession->source == FROM_NOTHING)
        return LARDER_OK;
    larder_status status = LARDER_OK;
    struct warmer warmer;
    if (succession->source == FROM_REGION) {
        warmer_start(&warmer, &server->store.region,
                     succession->wreck.head - succession->wreck.tail);
        wreck_salvage(&succession->wreck, &server->store, server->cold);
    } else {
        warmer_start(&warmer, &server->store.region, succession->restore.snapshot.size);
        succession->restore.progress = succession->config->progress;
        succession->restore.progress_arg = succession->config->progress_arg;
        status = restore_run(&succession->restore, server->cold, error);
    }
    warmer_stop(&warmer);
    TRY(status);
    import_end(&server->store);
    if (server->cold != NULL)
        cold_settle(server->cold);
    logger_say(
        &server->logger, LARDER_LOG_INFO, "%s: %" PRIu64 " entries in memory, %" PRIu64 " on disk",
        succession->source == FROM_REGION ? "recovered the region of a primary that crashed"
                                          : "restored the snapshot",
        server->store.kinds[KIND_ENTRY].records, server->cold != NULL ? server->cold->count : 0);
    return LARDER_OK;
}

static larder_status take_over(struct succession *succession, struct error *error)
{
    struct server *server = succession->server;
    struct home *home = &server->home;
    struct control old = home->control;
    struct retirees *retirees = &server->memory.retirees;
    PROBE("succession.filled");
    retire_begin(retirees, home, succession->old_fd, succession->began_ms);
    succession->old_fd = -1;
    retire_register(home, server->memory.region.id);

    home->control = (struct control){.region_id = server->memory.region.id};
    strlcpy(home->control.tmpfs, succession->config->tmpfs, sizeof home->control.tmpfs);
    TRY(control_write(home->control_fd, &home->control, error));
    /* From here on it may be all that is left of the cache, whether or not this start succeeds. */
    server->memory.is_kept = true;
    PROBE("succession.retired");

    retire_finish(retirees);
    buffer_file_free_rings(succession->old_buffer_fd, &succession->old_shape);
    if (succession->old_name.text[0] != '\0')
        remains_remove(old.tmpfs, &succession->old_name);
    return server->cold != NULL ? cold_go_live(server->cold, error) : LARDER_OK;
}

larder_status succession_run(struct server *server, const struct plan *plan,
                             const struct cold_plan *cold_plan, const larder_config *config,
                             struct error *error)
{
    struct succession succession = {
        .server = server,
        .config = config,
        .has_disk = cold_plan->limit != 0,
        .old_fd = -1,
        .old_buffer_fd = -1,
        .began_ms = clock_monotonic_ms(),
        .restore = RESTORE_NONE,
    };
    larder_status status = choose(&succession, error);
    if (status == LARDER_OK)
        status = create(&succession, plan, cold_plan, error);
    if (status == LARDER_OK)
        status = fill(&succession, error);
    mapping_close(&succession.wreck.region);
    restore_close(&succession.restore);
    if (status == LARDER_OK)
        status = take_over(&succession, error);
    fd_close(&succession.old_fd);
    fd_close(&succession.old_buffer_fd);
    return status;
}

/* ---- Leaving -------------------------------------------------------------------------------- */

/* Whoever asked for the stop does not count: it is usually about to exit. */
static bool has_hidden_worker(const struct server *server)
{
    const struct connection *connection;
    TAILQ_FOREACH (connection, &server->connections, link) {
        struct ucred peer;
        socklen_t size = sizeof peer;
        if (!connection->stopper && connection->session != NO_SESSION &&
            getsockopt(connection->fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
            procfs_hides(peer.pid))
            return true;
    }
    /* A forked worker that only reads has no connection. */
    const struct region *region = &server->memory.region;
    for (uint64_t i = 0; i < region->shape.worker_count; i++) {
        pid_t pid = (pid_t)(LOAD_RELAXED(region->tallies[i].owner) >> 32);
        if (pid > 0 && !LOAD_RELAXED(region->tallies[i].connected) && procfs_hides(pid))
            return true;
    }
    return false;
}

void succession_bequeath(struct server *server)
{
    if (server->ending != STOPPING)
        server->memory.disposal = DISPOSAL_FREE;
    else if (has_hidden_worker(server))
        server->memory.disposal = DISPOSAL_KEEP_NAME;
}
