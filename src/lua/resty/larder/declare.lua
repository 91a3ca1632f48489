-- shared_dict(): what a lua_shared_dict line does, from init_by_lua.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local master = require "resty.larder.master"
local shared = require "resty.larder.shared"
local threads = require "resty.larder.threads"

local lib = c.lib

local OPTIONS = {dir = true, group = true, persist = true, disk = true, timeout = true, writes = true}

-- Longer than open()'s, since code that was written for the shared dict expects no write to fail.
local DEFAULT_TIMEOUT = 1

local UNITS = {[""] = 1, k = 2 ^ 10, m = 2 ^ 20, g = 2 ^ 30}
local LEAST_SIZE, MOST_SIZE = 8192, 2 ^ 53
local LONGEST_NAME = 200

-- A size as nginx writes it, or nil.
local function bytes_of(size)
    local digits, unit = tostring(size):lower():match "^(%d+)([kmg]?)$"
    local bytes = digits and tonumber(digits) * UNITS[unit]
    return bytes and bytes >= LEAST_SIZE and bytes <= MOST_SIZE and bytes or nil
end

-- One for each user and prefix, so that two nginxes share nothing.
local function default_dir()
    local given = os.getenv "LARDER_DIR"
    if given and given ~= "" then
        return given
    end
    return ("/var/tmp/larder-nginx-%d-%s"):format(master.user(), ngx.md5(ngx.config.prefix()):sub(1, 8))
end

local function directory_for(name, options)
    local dir = arguments.text(options, "dir") or default_dir()
    if dir:sub(1, 1) ~= "/" then
        dir = ngx.config.prefix() .. dir
    end
    return dir:gsub("/+$", "") .. "/" .. name
end

local function check_name(name)
    if not arguments.is_name(name, LONGEST_NAME) or name:find "[/~]" or name:find "^%.%.?$" then
        error('bad "name" argument: it names a directory, and has no "/" or "~"', 3)
    elseif ngx.get_phase() ~= "init" then
        error("shared_dict() belongs in init_by_lua, where every worker inherits it", 3)
    elseif ngx.shared[name] then
        local complaint = ('lua_shared_dict "%s" is already defined as "%s": remove its '):format(name, name) ..
            "lua_shared_dict line, or the other call of shared_dict()"
        ngx.log(ngx.EMERG, complaint)
        error(complaint, 3)
    end
end

local function settings_for(size, options)
    local settings = ffi.new("larder_dict_options", {
        size = bytes_of(size) or error(('invalid lua shared dict size "%s": give 8k or more'):format(size), 3),
        timeout_ms = arguments.timeout_ms(options, DEFAULT_TIMEOUT),
        writes = arguments.writes(options),
    })
    if options.persist ~= nil and type(options.persist) ~= "boolean" then
        error('bad "persist" option', 3)
    elseif options.disk ~= nil then
        settings.disk = options.persist and bytes_of(options.disk) or
            error('bad "disk" option: it is a size, and goes with "persist"', 3)
    end
    settings.flags = options.persist and c.DICT_PERSIST or 0
    local user, group = master.workers_user()
    if user then
        settings.flags, settings.user, settings.user_group = settings.flags + c.DICT_AS_USER, user, group
    end
    return settings
end

local function explain(name, status)
    local sentence = ffi.string(lib.larder_errmsg(nil))
    if status == c.DENIED and sentence:find("Permission denied", 1, true) then
        sentence = sentence .. '; give a "dir" that the master can write to, and that the workers\' user ' ..
            "can reach (chmod o+x on each directory on the way)"
    end
    return ('larder "%s": %s'):format(name, sentence)
end

-- A dict lasts for as long as this configuration does, whatever becomes of ngx.shared.
local declared = {} -- luacheck: ignore 241

return function(name, size, options)
    options = arguments.options(options, OPTIONS)
    check_name(name)
    local settings, dir = settings_for(size, options), directory_for(name, options)
    local group = type(options.group) == "number" and tostring(options.group) or arguments.text(options, "group")

    -- Most releases of the Lua module run no Lua for `nginx -t`. Those that do get a dict with no cache.
    local opened = ffi.new("larder_dict *[1]")
    if not master.is_testing() then
        settings.group = group
        local status = lib.larder_dict_open(dir, settings, opened)
        -- A struct does not keep a string alive. Being used here does.
        declared[name] = group
        if status ~= c.OK then
            error(explain(name, status), 2)
        end
    end
    local zone = ffi.gc(opened[0], lib.larder_dict_close)
    local dict = shared.new(name, zone, tonumber(settings.size), tonumber(settings.timeout_ms))
    declared[name] = dict
    if zone ~= nil then
        local taken = ffi.string(lib.larder_directory(dict[1].handle))
        if taken:find "~%d+$" then
            dict[1]:log(ngx.WARN, "another dict had ", dir, ", so this one is in ", taken)
        end
        threads.offer(dict)
    end
    ngx.shared[name] = dict
    return dict
end
