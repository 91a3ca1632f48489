/*
 * The module "larder", and a second one named "apcu" that it registers unless the real one is
 * loaded. The second owns APCu's functions, class, constants and settings, so that
 * extension_loaded(), phpversion() and reflection all find what they would with APCu.
 */
#include "module.h"

#include <ext/standard/info.h>
#include <php_ini.h>

#include "apcu.h"
#include "attachment.h"
#include "classes.h"
#include "launch.h"
#include "listing.h"
#include "packed.h"
#include "restart.h"

/* The release whose behaviour the functions have. */
#define APCU_VERSION "5.1.28"

ZEND_DECLARE_MODULE_GLOBALS(larder)

#define SETTING(name, default, update, field)                                            \
    STD_PHP_INI_ENTRY(name, default, PHP_INI_SYSTEM, update, field, zend_larder_globals, \
                      larder_globals)
#define SWITCH(name, default, field)                                                             \
    STD_PHP_INI_BOOLEAN(name, default, PHP_INI_SYSTEM, OnUpdateBool, field, zend_larder_globals, \
                        larder_globals)

/* ---- APCu ----------------------------------------------------------------------------------- */

/* clang-format off */
static const zend_ini_entry_def apcu_settings[] = {
    SWITCH("apc.enabled", "1", enabled)
    PHP_INI_ENTRY("apc.shm_size", DEFAULT_SHM_SIZE, PHP_INI_SYSTEM, NULL)
    SWITCH("apc.slam_defense", "0", slam_defense)
    SETTING("apc.preload_path", NULL, OnUpdateString, preload_path)
    /* These have no effect. Applications read them, and set some. */
    PHP_INI_ENTRY("apc.shm_segments", "1", PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.entries_hint", "0", PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.gc_ttl", "3600", PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.ttl", "0", PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.smart", "0", PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.mmap_file_mask", NULL, PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.mmap_hugepage_size", "0", PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.coredump_unmap", "0", PHP_INI_SYSTEM, NULL)
    PHP_INI_ENTRY("apc.use_request_time", "0", PHP_INI_ALL, NULL)
    PHP_INI_ENTRY("apc.serializer", "php", PHP_INI_SYSTEM, NULL)
PHP_INI_END()

static const zend_ini_entry_def off_for_cli[] = {
    SWITCH("apc.enable_cli", "0", enable_cli)
PHP_INI_END()

static const zend_ini_entry_def on_for_cli[] = {
    SWITCH("apc.enable_cli", "1", enable_cli)
PHP_INI_END()
                                    /* clang-format on */

                                    static PHP_MINIT_FUNCTION(apcu){zend_register_ini_entries_ex(
                                        apcu_settings, module_number, type);
zend_register_ini_entries_ex(or_null(LARDER_G(dir)) != NULL ? on_for_cli : off_for_cli,
                             module_number, type);
apcu_iterator_register(module_number);
return SUCCESS;
}

static PHP_MSHUTDOWN_FUNCTION(apcu)
{
    UNREGISTER_INI_ENTRIES();
    return SUCCESS;
}

static PHP_MINFO_FUNCTION(apcu)
{
    php_info_print_table_start();
    php_info_print_table_row(2, "APCu Support", apcu_is_enabled() ? "Enabled" : "Disabled");
    php_info_print_table_row(2, "Version", APCU_VERSION);
    php_info_print_table_row(2, "Provided by", "Larder");
    php_info_print_table_end();
    DISPLAY_INI_ENTRIES();
}

static const zend_module_entry apcu_module = {
    STANDARD_MODULE_HEADER,
    "apcu",
    apcu_functions,
    PHP_MINIT(apcu),
    PHP_MSHUTDOWN(apcu),
    NULL,
    NULL,
    PHP_MINFO(apcu),
    APCU_VERSION,
    STANDARD_MODULE_PROPERTIES,
};

/* PHP registers every configured extension before it starts any, so their order does not matter. */
static zend_result stand_in_for_apcu(int type)
{
    if (zend_hash_str_exists(&module_registry, ZEND_STRL("apcu"))) {
        zend_error(E_CORE_WARNING, "Larder: the APCu extension is loaded too, so the apcu_* "
                                   "functions stay APCu's. Unload it to use Larder's");
        return SUCCESS;
    }
    static zend_module_entry entry;
    entry = apcu_module;
    zend_module_entry *own = EG(current_module);
#if PHP_VERSION_ID >= 80400
    zend_module_entry *registered = zend_register_module_ex(&entry, type);
#else
    entry.type = (unsigned char)type;
    entry.module_number = zend_next_free_module();
    zend_module_entry *registered = zend_register_module_ex(&entry);
#endif
    zend_result result = registered != NULL ? zend_startup_module_ex(registered) : FAILURE;
    EG(current_module) = own;
    return result;
}

/* ---- Larder --------------------------------------------------------------------------------- */

/* clang-format off */
PHP_INI_BEGIN()
    SETTING("larder.dir", NULL, OnUpdateString, dir)
    SETTING("larder.namespace", "default", OnUpdateString, ns)
    SWITCH("larder.persist", "0", persist)
    SETTING("larder.trusted_user", NULL, OnUpdateString, trusted_user)
PHP_INI_END()
/* clang-format on */

static PHP_GINIT_FUNCTION(larder)
{
#ifdef ZTS
    ZEND_TSRMLS_CACHE_UPDATE();
#endif
    *larder_globals = (zend_larder_globals){0};
}

static PHP_GSHUTDOWN_FUNCTION(larder)
{
    attachments_close(&larder_globals->attachments);
}

static PHP_MINIT_FUNCTION(larder)
{
    REGISTER_INI_ENTRIES();
    launch_startup();
    restart_startup();
    listing_register(module_number);
    class_larder_register();
    class_limiter_register();
    return stand_in_for_apcu(type);
}

static PHP_MSHUTDOWN_FUNCTION(larder)
{
    attachments_close(&LARDER_G(attachments));
    restart_shutdown();
    launch_shutdown();
    UNREGISTER_INI_ENTRIES();
    return SUCCESS;
}

static PHP_RSHUTDOWN_FUNCTION(larder)
{
    class_fetch_drop_refreshes();
    return SUCCESS;
}

/* A session's save handler can use the cache later than any module's RSHUTDOWN. */
static ZEND_MODULE_POST_ZEND_DEACTIVATE_D(larder)
{
    apcu_entry_end_request();
    class_fetch_end_request();
    packed_end_request();
    LARDER_G(apcu_space) = NULL;
    return SUCCESS;
}

static PHP_MINFO_FUNCTION(larder)
{
    php_info_print_table_start();
    php_info_print_table_row(2, "Version", larder_version());
    php_info_print_table_end();
    DISPLAY_INI_ENTRIES();
}

static zend_module_entry larder_module_entry = {
    STANDARD_MODULE_HEADER,
    "larder",
    NULL,
    PHP_MINIT(larder),
    PHP_MSHUTDOWN(larder),
    NULL,
    PHP_RSHUTDOWN(larder),
    PHP_MINFO(larder),
    NO_VERSION_YET,
    PHP_MODULE_GLOBALS(larder),
    PHP_GINIT(larder),
    PHP_GSHUTDOWN(larder),
    ZEND_MODULE_POST_ZEND_DEACTIVATE_N(larder),
    STANDARD_MODULE_PROPERTIES_EX,
};

#ifdef ZTS
ZEND_TSRMLS_CACHE_DEFINE()
#endif

ZEND_DLEXPORT zend_module_entry *get_module(void)
{
    larder_module_entry.version = larder_version();
    return &larder_module_entry;
}
