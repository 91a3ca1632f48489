/*
 * Running the primary. A preforking master starts it before its workers:
 *
 *     larder_primary *primary;
 *     larder_primary_spawn("/run/myapp/cache", NULL, &primary);
 *     ... fork workers, which call larder_open() ...
 *     larder_primary_close(primary);
 *
 * A lone process needs none of this: see larder_options.start.
 *
 * One primary serves a directory at a time, decided by a kernel file lock; a second gets
 * LARDER_RUNNING. The directory is created if need be, and NULL means the same as to larder_open().
 * LARDER_DENIED if a file there has a name that the cache uses, such as "log", and is not its own.
 * Calls that have no handle leave their failure's sentence in larder_errmsg(NULL).
 */
#ifndef LARDER_PRIMARY_H
#define LARDER_PRIMARY_H

#include <sys/types.h>

#include <larder/larder.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum larder_log_level {
    LARDER_LOG_ERROR = 1,
    LARDER_LOG_WARNING = 2,
    LARDER_LOG_INFO = 3
} larder_log_level;

/* Gets one line an event, with no newline, on the primary's thread or its companion's. */
typedef void larder_log_fn(larder_log_level level, const char *line, void *arg);

/*
 * Told now and then how far the restoring of a snapshot has got, and last with done == total. It
 * runs in the process that started the primary.
 */
typedef void larder_progress_fn(uint64_t done, uint64_t total, void *arg);

/* As a `disk`: no disk tier and no snapshots. What an earlier primary left on disk is removed. */
#define LARDER_DISK_OFF UINT64_MAX

/* As a `write_buffer`: no worker can buffer its writes, so none can write to the cache's memory. */
#define LARDER_WRITE_BUFFER_OFF UINT64_MAX

typedef enum larder_eviction {
    LARDER_EVICT_LRU = 0,
    /* Resists scans. It takes a tenth of `memory` for its queues, and a full cache copies more. */
    LARDER_EVICT_S3FIFO = 1
} larder_eviction;

/*
 * For larder_config.flags: the contents last no longer than the primary and its owner. Every stop
 * is a discard, which leaves only an empty directory. A successor recovers from a crash if it has
 * this flag and the same owner_pid. Whatever else it finds in the directory, it discards.
 */
#define LARDER_CONFIG_TRANSIENT 1U

/*
 * For larder_config.flags: if root starts a daemon or a child in a directory that exists and is
 * another user's, the primary runs as that user, whose workers can then start its successor.
 */
#define LARDER_CONFIG_AS_DIRECTORY_USER 2U

typedef struct larder_companion larder_companion;

struct larder_config {
    uint64_t memory;           /* bytes of shared memory, bookkeeping included; default 64 MiB */
    uint64_t max_entries;      /* default: as many as fit */
    uint64_t max_value;        /* default 1 MiB, or what fits if `memory` is under 4 MiB */
    int64_t default_ttl_ms;    /* for entries stored with no TTL, not counters; default never */
    uint64_t idempotency_keys; /* default 100,000, or what fits if `memory` is under 32 MiB */
    uint64_t max_workers;      /* handles attached at once; default 2,048, or 1,100 under 8 MiB */
    const char *group;         /* name or number of a group whose members may attach too */
    const char *tmpfs;         /* the directory that holds the shared memory; default /dev/shm */
    uint32_t poll_us;          /* how long to poll for requests; default 50, in tight loops only */
    larder_log_fn *log;        /* default: no log, or the file "log" in a daemon's directory */
    void *log_arg;
    uint64_t disk; /* bytes in the directory, the snapshot included; default 1 GiB */
    larder_progress_fn *progress;
    void *progress_arg;
    larder_log_level log_level; /* the least important that is logged; default LARDER_LOG_INFO */
    void (*ready)(void *arg);   /* called once, in the primary's process, when workers can attach */
    void *ready_arg;
    const larder_companion *companion; /* see <larder/companion.h>; it must outlast the primary */
    larder_eviction eviction;
    /*
     * The most shared memory, on top of `memory`, for LARDER_WRITES_BUFFERED: 256 KiB to 128 MiB.
     * Default: as much as `memory`, but 2 to 16 MiB. See docs/write-buffer.md.
     */
    uint64_t write_buffer;
    /*
     * The path of larder-primary, the program that a daemon or a child runs. Default: the one
     * beside the library, or beside the file that the library was linked into. If there is none,
     * or `log`, `ready` or `companion` is set, the primary is a fork of the caller.
     */
    const char *program;
    /* Stop, with a snapshot, once no process has had a handle for this long. Default: never. */
    int64_t idle_stop_ms;
    /* Stop once this process has ended, however it did. It may be any user's. Default: none. */
    pid_t owner_pid;
    uint32_t flags; /* LARDER_CONFIG_* */
    /* larder_dict_open() sets these two: see <larder/dict.h>. The size takes the place of `memory`.
     */
    uint64_t dict_size;
    uint64_t dict_claim;
    uint64_t reserved[10];
};

/* The library makes it. */
typedef struct larder_setting {
    const char *name;     /* "max-value" */
    const char *argument; /* "SIZE" */
    const char *help;     /* one line, with the default */
} larder_setting;

/* Describes the settings that have a text form one by one, from index 0; NULL after the last. */
LARDER_API const larder_setting *larder_config_setting(size_t index);

/* Parses one of those settings into `config`, which may keep a pointer to `value`. */
LARDER_API larder_status larder_config_set(larder_config *config, const char *name,
                                           const char *value);

/*
 * Runs the primary on the calling thread until SIGTERM, SIGINT or larder_stop(). It blocks those
 * two signals on this thread meanwhile; a program with other threads blocks them there too.
 */
LARDER_API larder_status larder_serve(const char *dir, const larder_config *config);

/*
 * Starts the primary as a daemon and returns once it is ready, with its pid in *pid (optional).
 * It has none of the caller's descriptors or signal handling, and none of its memory or file locks
 * unless it has to be a fork: see larder_config.program.
 */
LARDER_API larder_status larder_serve_detached(const char *dir, const larder_config *config,
                                               pid_t *pid);

typedef struct larder_primary larder_primary;

/*
 * Starts the primary as a child of this process and returns once it is ready. The child keeps only
 * the standard descriptors, and shuts down when this process exits.
 */
LARDER_API larder_status larder_primary_spawn(const char *dir, const larder_config *config,
                                              larder_primary **primary);

/*
 * Starts the child again after it has exited, with the same settings, whether or not the master has
 * reaped it. The new one recovers the cache. LARDER_RUNNING if the child is still alive.
 */
LARDER_API larder_status larder_primary_respawn(larder_primary *primary);

/* Lets a master recognise the primary among the children it reaps. */
LARDER_API pid_t larder_primary_pid(const larder_primary *primary);

/*
 * Shuts the child down, reaps it and frees `primary`. In any process but the one that spawned it,
 * this only frees. NULL is ignored.
 */
LARDER_API void larder_primary_close(larder_primary *primary);

/* For larder_stop(): leave nothing to restore, and nothing for attached workers to read. */
#define LARDER_STOP_DISCARD 1U

/*
 * Shuts down the primary that `cache` is attached to, and returns once it has written its snapshot
 * and exited. If the snapshot fails, the primary still exits and the failure is returned.
 */
LARDER_API larder_status larder_stop(larder *cache, uint32_t flags);

/*
 * Writes a snapshot while the cache goes on serving, and returns once it is on disk. It is what a
 * primary starts from if this one crashes and its memory is lost too, less whatever has changed
 * since. It lasts until the record of those changes has taken 1/40 of the disk; the log says when.
 * LARDER_INVALID if the disk tier is off.
 */
LARDER_API larder_status larder_snapshot(larder *cache);

/*
 * Verifies every file in the directory and, if a primary is running there, its memory. Changes
 * nothing and holds up no one. `report` (optional) gets a line for each problem, as an error, and
 * one for each part that was verified. LARDER_CORRUPT if there was a problem.
 */
LARDER_API larder_status larder_check(const char *dir, larder_log_fn *report, void *arg);

#ifdef __cplusplus
}
#endif

#endif
