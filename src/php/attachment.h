/* A process's attachment to each cache that it uses, which is made at the first use and kept. */
#ifndef PHP_LARDER_ATTACHMENT_H
#define PHP_LARDER_ATTACHMENT_H

#include "module.h"

/* One namespace of an attachment. It lasts until PHP shuts down. */
struct space {
    larder *cache;
    larder *marks;      /* on the namespace where the extension keeps notes of its own */
    uint32_t set_flags; /* for larder_set_options */
    HashTable fetchers; /* by their stale windows */
    struct attachment *attachment;
    struct space *next;
};

/*
 * A NULL `dir` or `ns` is the configured one. Returns NULL if the cache cannot be reached, which is
 * logged and stands for a second. larder_errmsg(NULL) then has the cause.
 */
struct space *space_open(const char *dir, const char *ns);

/* Lets space_open() attach afresh, if this attachment can never work again. */
void space_note_failure(struct space *space);

/* Notes and logs the space's latest failure, unless `status` is only an answer. Returns `status`.
 */
larder_status space_report_failure(struct space *space, larder_status status);

static inline larder_status space_report(struct space *space, larder_status status)
{
    return EXPECTED(status == LARDER_OK || status == LARDER_MISS)
               ? status
               : space_report_failure(space, status);
}

void attachments_close(struct attachment **list);

/* One line in PHP's error log, at most every few seconds. Never a warning, which could be thrown.
 */
void log_trouble(const char *format, ...) ZEND_ATTRIBUTE_FORMAT(printf, 1, 2);

int64_t monotonic_ms(void);

#endif
