-- The methods of a dict from open(), but for incr and resty.larder.extras. Each returns exactly as
-- many values as the shared dict's, since callers pass them straight on to ngx.say and the like.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local fetch = require "resty.larder.fetch"
local keys = require "resty.larder.keys"
local values = require "resty.larder.values"

local lib, OK, MISS = c.lib, c.OK, c.MISS
local link_of, check_key, tag_list = arguments.link, arguments.key, arguments.tag_list
local read, decode, info = values.read, values.decode, values.info
local type, tonumber = type, tonumber

local DEFAULT_MAX_KEYS = 1024

local dict = {}

-- ---- Reading ------------------------------------------------------------------------------------

-- As values.read(), and whether the entry is stale. Only fetch can tell that, or a not-found from an
-- empty string, and its answer counts only if the entry is the same before and after.
local function read_fetched(link, key)
    while true do
        local version = info.version
        local stale = fetch.staleness(link, key)
        local text, status = read(link.handle, key)
        if not text or not values.is_fetched(info.user_flags) then
            return text, status, false
        elseif info.version == version and stale == nil and #text == 0 then
            return nil, MISS
        elseif info.version == version then
            return text, nil, stale ~= false
        end
    end
end

-- The value, its flags and, if that is wanted, whether it is stale. Otherwise nil and any error.
local function look_up(link, key, wants_staleness)
    local err
    key, err = check_key(key)
    if not key then
        return nil, err
    end
    local handle = link.handle or link:reader()
    if not handle then
        return nil, link.trouble
    end
    local text, status = read(handle, key)
    local stale = false
    if text and (wants_staleness or #text == 0) and values.is_fetched(info.user_flags) then
        text, status, stale = read_fetched(link, key)
    end
    if not text then
        return nil, status ~= MISS and link:fail(status) or nil
    end
    local value, flags = decode(text)
    return value, flags, stale
end

function dict:get(key)
    local value, flags = look_up(link_of(self), key)
    if flags == 0 or flags == nil then
        return value
    end
    return value, flags
end

function dict:get_stale(key)
    local value, flags, stale = look_up(link_of(self), key, true)
    if value == nil and flags == nil then
        return nil
    elseif value == nil then
        return nil, flags
    end
    return value, flags ~= 0 and flags or nil, stale
end

function dict:get_versioned(key)
    local value, flags = look_up(link_of(self), key)
    if value == nil then
        return nil, flags
    end
    return value, flags ~= 0 and flags or nil, arguments.version_text(info.version)
end

local ttl_ms = ffi.new("int64_t[1]")

function dict:ttl(key)
    local link = link_of(self)
    local handle, err
    key, err = check_key(key)
    if key then
        handle, err = link:reader()
    end
    if not handle then
        return nil, err
    end
    local status = lib.larder_ttl(handle, key, #key, ttl_ms)
    if status ~= OK then
        return nil, link:fail(status)
    end
    return ttl_ms[0] == c.NEVER and 0 or tonumber(ttl_ms[0]) / 1000
end

function dict:get_keys(max_count)
    local link = link_of(self)
    local most = tonumber(max_count == nil and DEFAULT_MAX_KEYS or max_count)
    if not most then
        error("bad argument #1 to 'get_keys' (number expected, got " .. type(max_count) .. ")", 2)
    end
    return keys((link:reader()), most)
end

-- ---- Storing ------------------------------------------------------------------------------------

local set_options = ffi.new("larder_set_options", {tags = tag_list})

local function remove(link, key)
    local handle, err = link:writer()
    if not handle then
        return false, err, false
    end
    local status = lib.larder_delete(handle, key, #key)
    if status ~= OK and status ~= MISS then
        return false, link:fail(status), false
    end
    return true, nil, false
end

-- `write` takes the handle, the key, the bytes and the version, and passes set_options on.
local function store(link, write, mode, key, value, exptime, flags, tags, version)
    if exptime and exptime < 0 then
        error('bad "exptime" argument', 2)
    end
    local err
    key, err = check_key(key)
    if not key then
        return nil, err
    end
    local text, value_type = values.encode(value)
    if not text and value ~= nil then
        return nil, "bad value type"
    end
    flags = arguments.flags(flags)
    if not text and mode.removes then
        return remove(link, key)
    elseif not text then
        return false, "attempt to add or replace nil values", false
    end

    local user_flags, label = values.label(flags)
    local tag_count, entry_flags = arguments.entry_tags(tags, label)
    if not tag_count then
        return nil, entry_flags
    end
    local handle = link:writer()
    if not handle then
        return false, link.trouble, false
    end
    set_options.type = value_type
    set_options.ttl_ms = arguments.ttl_ms(exptime or 0)
    set_options.tag_count = tag_count
    set_options.user_flags = user_flags
    set_options.flags = mode.flags + entry_flags

    local status = write(handle, key, text, version)
    -- Alive until here, as tag_list points into them.
    link.borrowed, link.borrowed_label = tags, label
    if status == OK then
        return true, nil, false
    end
    return false, status == c.TOO_LARGE and "no memory" or link:fail(status), false
end

local function write_set(handle, key, text)
    return (lib.larder_set(handle, key, #key, text, #text, set_options))
end

local function write_add(handle, key, text)
    return (lib.larder_add(handle, key, #key, text, #text, set_options))
end

local function write_replace(handle, key, text)
    return (lib.larder_replace(handle, key, #key, text, #text, set_options))
end

local function write_cas(handle, key, text, version)
    return (lib.larder_cas(handle, key, #key, text, #text, version, set_options))
end

local SET, SAFE_SET = {flags = 0, removes = true}, {flags = c.SET_NO_EVICT, removes = true}
local CONDITIONAL, SAFE_CONDITIONAL = {flags = 0}, {flags = c.SET_NO_EVICT}

function dict:set(key, value, exptime, flags, tags)
    return store(link_of(self), write_set, SET, key, value, exptime, flags, tags)
end

function dict:safe_set(key, value, exptime, flags, tags)
    return store(link_of(self), write_set, SAFE_SET, key, value, exptime, flags, tags)
end

function dict:add(key, value, exptime, flags, tags)
    return store(link_of(self), write_add, CONDITIONAL, key, value, exptime, flags, tags)
end

function dict:safe_add(key, value, exptime, flags, tags)
    return store(link_of(self), write_add, SAFE_CONDITIONAL, key, value, exptime, flags, tags)
end

function dict:replace(key, value, exptime, flags, tags)
    return store(link_of(self), write_replace, CONDITIONAL, key, value, exptime, flags, tags)
end

function dict:delete(key)
    return store(link_of(self), write_set, SET, key, nil)
end

function dict:cas(key, value, version, exptime, flags, tags)
    local link, number = link_of(self), arguments.version(version)
    if not number then
        return nil, "bad version"
    end
    return store(link, write_cas, CONDITIONAL, key, value, exptime, flags, tags, number)
end

function dict:expire(key, exptime)
    local link = link_of(self)
    if not exptime then
        error('bad "exptime" argument', 2)
    end
    local err
    key, err = check_key(key)
    if not key then
        return nil, err
    end
    local ms = arguments.ttl_ms(exptime)
    local handle = link:writer()
    if not handle then
        return nil, link.trouble
    end
    local status = lib.larder_touch(handle, key, #key, ms)
    if status ~= OK then
        return nil, link:fail(status)
    end
    return true
end

-- ---- Many entries at once -----------------------------------------------------------------------

-- Success returns nothing, as the shared dict's does.
function dict:flush_all()
    local link = link_of(self)
    local handle, err = link:writer()
    if not handle then
        return nil, err
    end
    local status = lib.larder_flush(handle)
    if status ~= OK then
        return nil, link:fail(status)
    end
end

-- The primary frees expired entries by itself, which leaves none to count.
function dict:flush_expired()
    link_of(self)
    return 0
end

local stats = ffi.new("larder_stats")

local function read_stats(link)
    local handle, err = link:writer()
    if not handle then
        return err
    end
    local status = lib.larder_get_stats(handle, stats)
    return status ~= OK and link:fail(status) or nil
end

function dict:capacity()
    local err = read_stats(link_of(self))
    if err then
        return nil, err
    end
    return tonumber(stats.memory_limit)
end

function dict:free_space()
    local err = read_stats(link_of(self))
    if err then
        return nil, err
    end
    return tonumber(stats.memory_limit - stats.bytes)
end

for _, name in ipairs {"lpush", "rpush", "lpop", "rpop", "llen"} do
    dict[name] = function()
        return nil, "not supported"
    end
end

return dict
