#include "server/takeover/takeover.h"

#include <bsd/string.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/fork.h"
#include "base/hash.h"
#include "base/probe.h"
#include "base/random.h"
#include "disk/restore.h"
#include "disk/stale_files.h"
#include "server/prefault.h"
#include "server/takeover/recover.h"
#include "server/takeover/retire.h"
#include "server/takeover/stale_regions.h"
#include "store/import.h"
#include "store/setup.h"
#include "wire/mapping.h"

enum source {
    FROM_NOTHING,
    FROM_REGION,
    FROM_SNAPSHOT
};

struct takeover {
    struct contents *contents;
    struct sessions *sessions;
    const larder_config *config;
    uint64_t owner;
    bool is_transient;
    bool has_disk;
    enum source source;
    struct region_name old_name; /* empty if it was not found */
    int old_fd;                  /* locked; or -1 */
    int old_buffer_fd;           /* or -1 */
    struct shape old_shape;
    int64_t began_ms;
    struct crashed crashed;
    struct restore restore;
    struct lineage lineage;
    uint64_t lost; /* entries in a snapshot that is not used */
};

/* Notes in the control page which snapshot may be restored. */
static bool record_snapshot(void *arg, uint64_t id, uint64_t journal_len)
{
    struct cache_dir *cache_dir = arg;
    struct error ignored;
    if (id == 0 && cache_dir->control.snapshot_id == 0 && !cache_dir->control_is_unsure)
        return true;
    cache_dir->control.snapshot_id = id;
    cache_dir->control.journal_len = journal_len;
    cache_dir->control_is_unsure =
        control_write(cache_dir->control_fd, &cache_dir->control, &ignored) != LARDER_OK;
    return !cache_dir->control_is_unsure;
}

/* ---- Whose contents they are ----------------------------------------------------------------- */

/*
 * The lower half of a transient region's id is a hash of its upper half and its owner. So the
 * control page, which has the id, tells a successor whether the contents are its own owner's.
 */
static uint64_t id_for_owner(uint64_t id, uint64_t owner)
{
    uint64_t upper = id & ~(uint64_t)UINT32_MAX;
    return upper | (uint32_t)hash_bytes((struct bytes){&upper, sizeof upper}, owner);
}

static bool may_inherit(const struct takeover *takeover)
{
    uint64_t id = takeover->contents->cache_dir.control.region_id;
    return !takeover->is_transient || id == id_for_owner(id, takeover->owner);
}

/* ---- Choosing ------------------------------------------------------------------------------- */

/* Without the writes that had been buffered, the region would have values that they replaced. */
static larder_status open_old_buffer(struct takeover *takeover, struct error *error)
{
    struct region *old = &takeover->crashed.region;
    if (!LOAD_RELAXED(old->header->is_buffering))
        return LARDER_OK;
    takeover->old_shape = old->shape;
    takeover->old_buffer_fd =
        stale_regions_open_buffer(takeover->contents->cache_dir.control.tmpfs, &takeover->old_name);
    if (takeover->old_buffer_fd < 0 && (errno == EMFILE || errno == ENFILE || errno == ENOMEM))
        return FAIL_ERRNO(error, "cannot open the last primary's write buffer");
    if (takeover->old_buffer_fd < 0 || old->shape.buffer_slot_count == 0)
        return FAIL(error, LARDER_CORRUPT, "its write buffer is gone");
    return mapping_add_buffer(old, takeover->old_buffer_fd, true, error);
}

static larder_status try_region(struct takeover *takeover, struct error *error)
{
    struct contents *contents = takeover->contents;
    const struct control *control = &contents->cache_dir.control;
    if (control->region_id == 0)
        return LARDER_OK;

    larder_status status =
        stale_regions_open(&contents->cache_dir, &takeover->old_fd, &takeover->old_name, error);
    /* A clean stop leaves its region only to be freed, and one that no worker has is in the way. */
    if (status == LARDER_OK && (control->stopped_ms != 0 || !may_inherit(takeover))) {
        if (!retire_is_in_use(&contents->cache_dir)) {
            stale_regions_remove(control->tmpfs, &takeover->old_name);
            fd_close(&takeover->old_fd);
        }
        return LARDER_OK;
    }
    if (status == LARDER_OK)
        status = recover_open(&takeover->crashed, takeover->old_fd, error);
    if (status == LARDER_OK && takeover->crashed.region.id != control->region_id)
        status = FAIL(error, LARDER_CORRUPT, "it is not the one that the control page names");
    if (status == LARDER_OK && takeover->crashed.region.header->alive_until == LEASE_RETIRED)
        status = FAIL(error, LARDER_CORRUPT, "it has been retired");
    if (status == LARDER_OK)
        status = open_old_buffer(takeover, error);

    if (status == LARDER_OK) {
        takeover->source = FROM_REGION;
        takeover->lineage = lineage_of(&takeover->crashed.region);
    } else if (status != LARDER_MISS && status != LARDER_CORRUPT && status != LARDER_INCOMPATIBLE) {
        return status;
    } else if (control->stopped_ms == 0 && may_inherit(takeover)) {
        logger_say(&contents->logger, LARDER_LOG_WARNING,
                   "the last primary did not stop cleanly, and its region is lost: %s; starting "
                   "from what is provably current on disk",
                   error->text);
    }
    return LARDER_OK;
}

static larder_status try_snapshot(struct takeover *takeover, struct error *error)
{
    struct contents *contents = takeover->contents;
    const struct control *control = &contents->cache_dir.control;
    uint64_t current = control->version != 0 ? control->snapshot_id : ANY_FINAL_SNAPSHOT;
    larder_status status = restore_open(&takeover->restore, &contents->cache_dir.folder, current,
                                        control->journal_len, error);
    if (status == LARDER_OK) {
        takeover->source = FROM_SNAPSHOT;
        takeover->lineage = restore_lineage(&takeover->restore);
    } else if (status == LARDER_MISS && error->text[0] != '\0') {
        logger_say(&contents->logger, LARDER_LOG_WARNING, "%s; starting empty", error->text);
    }
    return status == LARDER_MISS ? LARDER_OK : status;
}

static larder_status choose(struct takeover *takeover, struct error *error)
{
    struct contents *contents = takeover->contents;
    takeover->lineage = (struct lineage){
        .seed = random_id(),
        .clock_base = max_i64(clock_wall_ms(), 1) - clock_monotonic_ms(),
    };
    TRY(tier_check_formats(&contents->cache_dir.folder, error));
    TRY(try_region(takeover, error));
    if (!may_inherit(takeover) && contents->cache_dir.control.region_id != 0)
        logger_say(&contents->logger, LARDER_LOG_INFO,
                   "starting empty: the cache is transient, and the last one was not its owner's");
    if (takeover->source == FROM_NOTHING && takeover->has_disk && may_inherit(takeover))
        TRY(try_snapshot(takeover, error));
    if (takeover->source != FROM_NOTHING && takeover->has_disk)
        return LARDER_OK;

    size_t removed;
    if (takeover->source == FROM_NOTHING)
        takeover->lost = restore_count_entries(&contents->cache_dir.folder);
    TRY(tier_remove_files(&contents->cache_dir.folder, &removed, error));
    if (removed > 0 && !takeover->has_disk)
        logger_say(
            &contents->logger, LARDER_LOG_WARNING,
            "the disk tier is off, so its %zu files were removed: changes would overtake them",
            removed);
    return LARDER_OK;
}

/* ---- Filling -------------------------------------------------------------------------------- */

static larder_status create(struct takeover *takeover, const struct plan *plan,
                            const struct tier_plan *tier_plan, struct error *error)
{
    struct contents *contents = takeover->contents;
    struct header header =
        layout_header(&plan->shape, takeover->lineage.seed, takeover->lineage.clock_base);
    header.id = takeover->is_transient ? id_for_owner(random_id(), takeover->owner) : random_id();
    header.boot_id = clock_boot_id();
    if (strlen(contents->cache_dir.path) < sizeof header.directory)
        strlcpy(header.directory, contents->cache_dir.path, sizeof header.directory);

    stale_regions_collect(&contents->cache_dir, takeover->config->tmpfs);
    TRY(memory_create(&contents->memory, &header, takeover->config->tmpfs, contents->cache_dir.path,
                      &contents->logger, error));
    PROBE("takeover.created");
    if (!store_init(&contents->store, &contents->memory.region, plan) ||
        !sessions_init(takeover->sessions, &contents->memory.region))
        return FAIL_MEMORY(error);
    import_begin(&contents->store, &takeover->lineage);
    contents->store.counters.lost = takeover->lost;
    if (!takeover->has_disk)
        return LARDER_OK;

    struct tier_host host = {&contents->cache_dir.folder, &contents->logger, record_snapshot,
                             &contents->cache_dir};
    return tier_open(&contents->tier, &contents->store, tier_plan, &host, error);
}

static larder_status fill(struct takeover *takeover, struct error *error)
{
    struct contents *contents = takeover->contents;
    if (takeover->source == FROM_NOTHING)
        return LARDER_OK;
    larder_status status = LARDER_OK;
    struct prefault prefault;
    if (takeover->source == FROM_REGION) {
        prefault_start(&prefault, &contents->store.region,
                       takeover->crashed.head - takeover->crashed.tail);
        recover_into(&takeover->crashed, &contents->store, contents->tier);
    } else {
        prefault_start(&prefault, &contents->store.region, takeover->restore.snapshot.size);
        takeover->restore.progress = takeover->config->progress;
        takeover->restore.progress_arg = takeover->config->progress_arg;
        status = restore_run(&takeover->restore, contents->tier, error);
    }
    prefault_stop(&prefault);
    TRY(status);
    import_end(&contents->store);
    if (contents->tier != NULL)
        tier_settle(contents->tier);
    logger_say(&contents->logger, LARDER_LOG_INFO,
               "%s: %" PRIu64 " entries in memory, %" PRIu64 " on disk",
               takeover->source == FROM_REGION ? "recovered the region of a primary that crashed"
                                               : "restored the snapshot",
               contents->store.kinds[KIND_ENTRY].records,
               contents->tier != NULL ? tier_entry_count(contents->tier) : 0);
    return LARDER_OK;
}

static larder_status take_over(struct takeover *takeover, struct error *error)
{
    struct contents *contents = takeover->contents;
    struct cache_dir *cache_dir = &contents->cache_dir;
    struct control old = cache_dir->control;
    struct retirees *retirees = &contents->memory.retirees;
    PROBE("takeover.filled");
    retire_begin(retirees, cache_dir, takeover->old_fd, takeover->began_ms);
    takeover->old_fd = -1;
    retire_register(cache_dir, contents->memory.region.id);

    cache_dir->control = (struct control){.region_id = contents->memory.region.id};
    strlcpy(cache_dir->control.tmpfs, takeover->config->tmpfs, sizeof cache_dir->control.tmpfs);
    TRY(control_write(cache_dir->control_fd, &cache_dir->control, error));
    /* From here on it may be all that is left of the cache, whether or not this start succeeds. */
    contents->memory.is_kept = true;
    PROBE("takeover.retired");

    retire_finish(retirees);
    buffer_file_free_rings(takeover->old_buffer_fd, &takeover->old_shape);
    if (takeover->old_name.text[0] != '\0')
        stale_regions_remove(old.tmpfs, &takeover->old_name);
    return contents->tier != NULL ? tier_go_live(contents->tier, error) : LARDER_OK;
}

larder_status takeover_run(struct contents *contents, struct sessions *sessions,
                           const struct takeover_terms *terms, struct error *error)
{
    struct takeover takeover = {
        .contents = contents,
        .sessions = sessions,
        .config = terms->config,
        .owner = terms->owner,
        .is_transient = terms->config->flags & LARDER_CONFIG_TRANSIENT,
        .has_disk = terms->tier_plan->limit != 0,
        .old_fd = -1,
        .old_buffer_fd = -1,
        .began_ms = clock_monotonic_ms(),
        .restore = RESTORE_NONE,
    };
    larder_status status = choose(&takeover, error);
    if (status == LARDER_OK)
        status = create(&takeover, terms->plan, terms->tier_plan, error);
    if (status == LARDER_OK)
        status = fill(&takeover, error);
    mapping_close(&takeover.crashed.region);
    restore_close(&takeover.restore);
    if (status == LARDER_OK)
        status = take_over(&takeover, error);
    fd_close(&takeover.old_fd);
    fd_close(&takeover.old_buffer_fd);
    return status;
}
