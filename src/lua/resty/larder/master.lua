-- What nginx's master knows and its Lua API does not tell, read from the symbols that it exports.
local ffi = require "ffi"

ffi.cdef [[
/* The start of ngx_core_conf_t, as it has been since nginx 1.11.11. */
typedef struct {
    intptr_t daemon, master;
    uintptr_t timer_resolution, shutdown_timeout;
    intptr_t worker_processes, debug_points, rlimit_nofile;
    int64_t rlimit_core;
    int priority;
    uintptr_t cpu_affinity_auto, cpu_affinity_n;
    void *cpu_affinity, *username;
    int32_t user, group;
} larder_lua_core_conf;

/* The start of struct passwd. That of struct group has its id in the same place as `id`. */
typedef struct {
    const char *name, *password;
    int32_t id;
} larder_lua_account;

/* Under names of their own, as other modules declare them too. */
extern larder_lua_core_conf ***larder_lua_cycle __asm__("ngx_cycle");
extern uintptr_t larder_lua_test_config __asm__("ngx_test_config");
uint32_t larder_lua_geteuid(void) __asm__("geteuid");
larder_lua_account *larder_lua_getpwnam(const char *) __asm__("getpwnam");
larder_lua_account *larder_lua_getgrnam(const char *) __asm__("getgrnam");
]]

local C = ffi.C

local master = {}

local UNSET = -1

function master.is_testing()
    return C.larder_lua_test_config ~= 0
end

function master.user()
    return C.larder_lua_geteuid()
end

-- What nginx falls back on: the name that it was built with, or else the first of `names` there is.
local function default_id(option, find, names)
    local built = ngx.config.nginx_configure():match("%-%-" .. option .. "=['\"]?([^%s'\"]+)")
    for _, name in ipairs(built and {built} or names) do
        local account = find(name)
        if account ~= nil then
            return account.id
        end
    end
end

-- The ids of the workers' user and group, if a root master is about to give them those; or nil.
function master.workers_user()
    if not ngx.get_phase or ngx.get_phase() ~= "init" or master.user() ~= 0 then
        return nil
    end
    -- The core module's configuration is the first in the cycle's first field.
    local core = C.larder_lua_cycle[0][0]
    if core.master == 0 then
        return nil
    elseif core.user ~= UNSET then
        return core.user, core.group
    end
    local user = default_id("user", C.larder_lua_getpwnam, {"nobody"})
    return user, default_id("group", C.larder_lua_getgrnam, {"nobody", "nogroup"}) or user
end

return master
