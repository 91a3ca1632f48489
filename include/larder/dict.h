/*
 * A dict: a cache that behaves as nginx's ngx.shared.DICT does. It is what shared_dict() in
 * resty.larder stands on, and docs/nginx.md describes the behaviour.
 *
 * How it differs from any other cache
 *
 *   - Its size is a budget for entries, and a write says whether it displaced a live one.
 *   - An entry that has expired stays until its room is needed, and can be read meanwhile.
 *   - The caller says what time it is, to the millisecond.
 *   - It has lists, and values up to nearly its size. Only these calls read a list, or a value over
 *     larder_max_value(): to larder_get() they are LARDER_WRONG_TYPE.
 *   - Its primary lasts for as long as the process that opened it, or any fork of that, has it
 * open.
 *
 * A dict is used by one thread at a time, and survives fork(). Its entries are those of the default
 * namespace. A failure's sentence is in larder_errmsg(larder_dict_cache(dict)).
 */
#ifndef LARDER_DICT_H
#define LARDER_DICT_H

#include <sys/types.h>

#include <larder/larder.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct larder_dict larder_dict;

/* For larder_dict_options.flags: it has a disk tier, and its entries outlast its owner. */
#define LARDER_DICT_PERSIST 1U
/* For larder_dict_options.flags: `user` and `user_group` are the workers', not this process's. */
#define LARDER_DICT_AS_USER 2U

typedef struct larder_dict_options {
    uint64_t size; /* at least 8 KiB */
    uint64_t disk; /* with LARDER_DICT_PERSIST; default four times the size, and at least 16 MiB */
    int64_t timeout_ms; /* as in larder_options */
    larder_writes writes;
    uint32_t flags;
    uid_t user; /* who owns the directory and runs the primary */
    gid_t user_group;
    const char *group; /* as in larder_config; default `user_group` */
    uint64_t reserved[4];
} larder_dict_options;

/*
 * Opens the dict in `dir`, and starts its primary. If this process has it open with the same size,
 * it is the same dict. Otherwise it is empty, unless it persists; and if another dict is in that
 * directory, it takes the first that is free of "`dir`~2", "`dir`~3" and so on. One thread of a
 * process opens and closes dicts. A failure is in larder_errmsg(NULL).
 */
LARDER_API larder_status larder_dict_open(const char *dir, const larder_dict_options *options,
                                          larder_dict **dict);

/* The same dict, for another thread, which may call this and close the result. */
LARDER_API larder_status larder_dict_open_again(const larder_dict *dict, larder_dict **other);

/* The last process to close a dict stops its primary, and waits for that. NULL is ignored. */
LARDER_API void larder_dict_close(larder_dict *dict);

/* The dict's handle: for tags, cursors, fetchers and limiters. */
LARDER_API larder *larder_dict_cache(larder_dict *dict);

/* LARDER_TYPE_TEXT if the bytes are UTF-8, and otherwise LARDER_TYPE_BYTES. */
LARDER_API larder_type larder_string_type(const void *data, size_t len);

/* The type of a list, which no value can be given. */
#define LARDER_DICT_LIST ((larder_type)254)

/* For larder_dict_call.flags, beside LARDER_NO_DISK. */
#define LARDER_DICT_SAFE 2U   /* a store is LARDER_FULL instead of displacing an entry */
#define LARDER_DICT_CREATE 4U /* an increment starts an absent key from `initial` */
#define LARDER_DICT_TAGS 8U   /* a read gives the tags, which are valid until the next call */
#define LARDER_DICT_NUMBER                                                \
    16U /* the value is `number`: an integer if it is whole, else a float \
         */

/* The least `buf_size`. */
#define LARDER_DICT_LEAST_BUF 32

/* For larder_cursor_options.flags: lists a dict's entries that have expired too. */
#define LARDER_CURSOR_EXPIRED 0x100U

/* A call's arguments and results. Each operation says which it uses, besides `now_ms`. */
typedef struct larder_dict_call {
    int64_t now_ms; /* the wall clock */
    int64_t ttl_ms; /* any length, or LARDER_NEVER. As a result, 0 or less once it has expired. */
    double number;
    double initial;
    uint64_t version;
    const char *const *tags;
    size_t tag_count;
    void *buf;
    size_t buf_size;
    size_t value_len;
    larder_type type;
    uint32_t user_flags;
    uint32_t flags;
    int displaced; /* result: a live entry was evicted for this write */
    uint64_t reserved[4];
} larder_dict_call;

/*
 * Reads the key's entry, whether or not it has expired: its value into `buf`, and its `value_len`,
 * `type`, `user_flags`, `version` and `ttl_ms`. `number` is the value of an integer or a float, or
 * the length of a list. After LARDER_SHORT_BUFFER, all but the value are given.
 */
LARDER_API larder_status larder_dict_get(larder_dict *dict, const void *key, size_t key_len,
                                         larder_dict_call *call);

/* An entry that has expired is absent to each, unless it says otherwise. */
typedef enum larder_dict_op {
    /* The value, `type`, `ttl_ms`, `user_flags` and `tags`. LARDER_FULL if it cannot fit. */
    LARDER_DICT_SET = 0,
    LARDER_DICT_ADD = 1,
    LARDER_DICT_REPLACE = 2,
    LARDER_DICT_CAS = 3, /* and `version` */
    /* Adds `number`, and gives the sum there. `ttl_ms` is for a key that it creates. */
    LARDER_DICT_INCR = 4,
    LARDER_DICT_EXPIRE = 5, /* `ttl_ms`; it revives an entry that has expired */
    LARDER_DICT_DELETE = 6,
    /* The value and `type`; gives the length in `number`. A push displaces nothing. */
    LARDER_DICT_PUSH_FIRST = 7,
    LARDER_DICT_PUSH_LAST = 8,
    /* Gives the element as a read does. After LARDER_SHORT_BUFFER it is still in the list. */
    LARDER_DICT_POP_FIRST = 9,
    LARDER_DICT_POP_LAST = 10,
    /* The rest take no key. */
    LARDER_DICT_EXPIRE_ALL = 11,
    /* Frees up to `number` entries that have expired, or all with 0, and gives the count there. */
    LARDER_DICT_REAP = 12,
    LARDER_DICT_FREE_SPACE = 13 /* gives the bytes in `number`: after a failure, an estimate */
} larder_dict_op;

/*
 * Makes one atomic change. One that fails did not happen, unless it is LARDER_UNCERTAIN. Once one
 * has timed out, those that need the primary fail at once until it shows signs of life.
 */
LARDER_API larder_status larder_dict_change(larder_dict *dict, larder_dict_op op, const void *key,
                                            size_t key_len, const void *value, size_t value_len,
                                            larder_dict_call *call);

#ifdef __cplusplus
}
#endif

#endif
