/* The extension's settings, and what it keeps for each process or, in a threaded PHP, each thread.
 */
#ifndef PHP_LARDER_MODULE_H
#define PHP_LARDER_MODULE_H

#include <php.h>

#include <larder/larder.h>

#if PHP_VERSION_ID < 80200 || SIZEOF_ZEND_LONG < 8
#error "Larder needs a 64-bit PHP, 8.2 or later"
#endif

#define MS_PER_SECOND 1000
#define KEPT_NAMES 128

struct attachment;
struct space;

/* Where the refreshes stand among the shutdown functions. */
enum refresh_turn {
    REFRESH_NONE,
    REFRESH_AT_SHUTDOWN,
    REFRESH_LAST,
    REFRESH_PAST
};

ZEND_BEGIN_MODULE_GLOBALS(larder)
/* The settings larder.* and apc.*. */
char *dir;
char *ns;
char *trusted_user;
bool persist;
bool enabled;
bool enable_cli;
bool slam_defense;
char *preload_path;

struct attachment *attachments;
zend_ulong attachments_retired;
int64_t quiet_until_ms; /* of the log */

/* These last for one request, since the next may be another virtual host's. */
struct space *apcu_space; /* NULL until it is needed, and whenever APCu is disabled */
HashTable *flights;       /* that apcu_entry() leads, by key */
HashTable *loads;         /* that Larder::fetch() leads */
HashTable *refreshes;     /* that it has put off */
enum refresh_turn refresh_turn;
zend_string *names[KEPT_NAMES]; /* that were keys of arrays read lately */
ZEND_END_MODULE_GLOBALS(larder)

ZEND_EXTERN_MODULE_GLOBALS(larder)
#define LARDER_G(field) ZEND_MODULE_GLOBALS_ACCESSOR(larder, field)

#ifdef ZTS
ZEND_TSRMLS_CACHE_EXTERN()
#endif

/* A setting that is absent or empty is NULL. */
static inline const char *or_null(const char *text)
{
    return text != NULL && text[0] != '\0' ? text : NULL;
}

#endif
