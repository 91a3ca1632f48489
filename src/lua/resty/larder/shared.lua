-- The methods of a dict from shared_dict(). Each returns exactly as many values as the shared dict's,
-- since callers pass them straight on to ngx.say and the like.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local extras = require "resty.larder.extras"
local fetch = require "resty.larder.fetch"
local keys = require "resty.larder.keys"
local link = require "resty.larder.link"
local lists = require "resty.larder.lists"
local values = require "resty.larder.values"
local zone = require "resty.larder.zone"

local OK, MISS, SHORT_BUFFER, LIST = c.OK, c.MISS, c.SHORT_BUFFER, c.DICT_LIST
local call, change, link_of, check_key = zone.call, zone.change, zone.link, arguments.key
local type, tonumber, select = type, tonumber, select

local DEFAULT_MAX_KEYS = 1024

-- As in the shared dict, the metatable is the table of methods. Larder's own stand behind it.
local more = extras(link_of)
local methods = setmetatable({}, {__index = more})
methods.__index = methods
for name, method in pairs(lists) do
    methods[name] = method
end

-- ---- Reading ------------------------------------------------------------------------------------

-- For an entry that has user flags: its value, or nil for a fetch's not-found; its flags; and whether
-- a fetch would find it stale.
local function read_flagged(from, key, wants_stale)
    if values.has_flags_in_tag(call.user_flags) and zone.read_whole(from, key, c.DICT_TAGS) ~= OK then
        return nil
    end
    local value = zone.value()
    if not values.is_fetched(call.user_flags) then
        return value, (values.flags_of(call)), false
    elseif value ~= "" and not wants_stale or call.ttl_ms <= 0 then
        return value, 0, false
    end
    local stale = fetch.staleness(from, key)
    if stale == nil and value == "" then
        return nil
    end
    return value, 0, stale ~= false
end

-- The value, its flags and whether it is stale. Otherwise nil and any error.
local function look_up(from, given, wants_stale)
    local key, err = check_key(given)
    if not key then
        return nil, err
    end
    local status = zone.read_whole(from, key, 0)
    if status ~= OK then
        return nil, status ~= MISS and from:fail(status) or nil
    end
    local has_expired = call.ttl_ms <= 0
    if has_expired and not wants_stale then
        return nil
    elseif call.type == LIST then
        return nil, "value is a list"
    elseif call.user_flags == 0 then
        return zone.value(), 0, has_expired
    end
    local value, flags, stale = read_flagged(from, key, wants_stale)
    return value, flags, stale or has_expired
end

function methods:get(key)
    local value, flags = look_up(link_of(self), key, false)
    if flags == 0 or flags == nil then
        return value
    end
    return value, flags
end

function methods:get_stale(key)
    local value, flags, stale = look_up(link_of(self), key, true)
    if value == nil and flags == nil then
        return nil
    elseif value == nil then
        return nil, flags
    end
    return value, flags ~= 0 and flags or nil, stale
end

function more:get_versioned(key)
    local value, flags = look_up(link_of(self), key, false)
    if value == nil then
        return nil, flags
    end
    return value, flags ~= 0 and flags or nil, arguments.version_text(call.version)
end

function methods:ttl(given)
    local from = link_of(self)
    local key, err = check_key(given)
    if not key then
        return nil, err
    end
    local status = zone.read(from, key, 0)
    if status ~= OK and status ~= SHORT_BUFFER then
        return nil, from:fail(status)
    end
    return call.ttl_ms == c.NEVER and 0 or tonumber(call.ttl_ms) / 1000
end

-- ---- Writing ------------------------------------------------------------------------------------

local function remove(from, key)
    local status = change(from, c.DICT_DELETE, 0, key, "")
    if status ~= OK and status ~= MISS then
        return false, from:fail(status), false
    end
    return true, nil, false
end

-- The shared dict ignores whatever follows the flags, so what cannot be meant as tags is ignored.
local function meant_as_tags(tags)
    if type(tags) == "table" and (type(tags[1]) == "string" or tags.disk == false) or
        arguments.is_tag(tags) then
        return tags
    end
end

-- As in the shared dict, a value that does not fit leaves no older one in its place.
local function refuse_for_size(to, op, key)
    local status = zone.read(to, key, 0)
    local is_live = (status == OK or status == SHORT_BUFFER) and call.ttl_ms > 0
    if op == c.DICT_ADD and is_live then
        return "exists"
    elseif op == c.DICT_REPLACE and not is_live then
        return "not found"
    elseif op == c.DICT_SET or op == c.DICT_REPLACE then
        remove(to, key)
    end
    return "no memory"
end

local function store(to, op, mode, given, value, exptime, flags, tags)
    if exptime and exptime < 0 then
        error('bad "exptime" argument', 2)
    end
    local key, err = check_key(given)
    if not key then
        return nil, err
    end
    local text, value_mode = zone.give(value)
    if not text and value ~= nil then
        return nil, "bad value type"
    end
    local user_flags, label = values.label(arguments.flags(flags))
    if not text and op == c.DICT_SET then
        return remove(to, key)
    elseif not text then
        return false, "attempt to add or replace nil values", false
    end

    local tag_count, tag_mode = 0, 0
    if tags ~= nil or label then
        tag_count, tag_mode = arguments.entry_tags(meant_as_tags(tags), label)
        if not tag_count then
            return nil, tag_mode
        end
        call.tags = arguments.tag_list
    end
    call.tag_count, call.user_flags = tag_count, user_flags
    zone.give_ttl(exptime or 0)
    local status = change(to, op, mode + value_mode + tag_mode, key, text)
    if tag_count > 0 then
        -- Alive until here, as the list of tags points into them.
        to.borrowed, to.borrowed_label = tags, label
    end
    if status ~= OK then
        return false, status == c.FULL and refuse_for_size(to, op, key) or to:fail(status), false
    end
    return true, nil, call.displaced ~= 0
end

function methods:set(key, value, exptime, flags, tags)
    return store(link_of(self), c.DICT_SET, 0, key, value, exptime, flags, tags)
end

function methods:safe_set(key, value, exptime, flags, tags)
    return store(link_of(self), c.DICT_SET, c.DICT_SAFE, key, value, exptime, flags, tags)
end

function methods:add(key, value, exptime, flags, tags)
    return store(link_of(self), c.DICT_ADD, 0, key, value, exptime, flags, tags)
end

function methods:safe_add(key, value, exptime, flags, tags)
    return store(link_of(self), c.DICT_ADD, c.DICT_SAFE, key, value, exptime, flags, tags)
end

function methods:replace(key, value, exptime, flags, tags)
    return store(link_of(self), c.DICT_REPLACE, 0, key, value, exptime, flags, tags)
end

function methods:delete(key)
    return store(link_of(self), c.DICT_SET, 0, key, nil)
end

function more:cas(key, value, version, exptime, flags, tags)
    local to, number = link_of(self), arguments.version(version)
    if not number then
        return nil, "bad version"
    end
    call.version = number
    return store(to, c.DICT_CAS, 0, key, value, exptime, flags, tags)
end

function methods:incr(given, step, init, init_ttl)
    local to = link_of(self)
    local key, err = check_key(given)
    if not key then
        return nil, err
    end
    step, init, init_ttl = arguments.increment(step, init, init_ttl)
    call.number = step
    if init then
        call.initial = init
        zone.give_ttl(init_ttl)
    end
    local status = change(to, c.DICT_INCR, init and c.DICT_CREATE or 0, key, "")
    if status ~= OK then
        return nil, status == c.WRONG_TYPE and "not a number" or to:fail(status)
    elseif init then
        return call.number, nil, call.displaced ~= 0
    end
    return call.number
end

function methods:expire(given, exptime)
    local to = link_of(self)
    if not exptime then
        error('bad "exptime" argument', 2)
    end
    local key, err = check_key(given)
    if not key then
        return nil, err
    end
    zone.give_ttl(exptime)
    local status = change(to, c.DICT_EXPIRE, 0, key, "")
    if status ~= OK then
        return nil, to:fail(status)
    end
    return true
end

-- ---- The whole dict -----------------------------------------------------------------------------

-- The link and the count of a method that the shared dict has in C.
local function count_argument(method, default, ...)
    local seen, dict, count = select("#", ...), ...
    if seen ~= 1 and seen ~= 2 then
        error("expecting 1 or 2 argument(s), but saw " .. seen, 3)
    elseif type(dict) ~= "table" then
        error("bad argument #1 to '" .. method .. "' (table expected, got " .. type(dict) .. ")", 3)
    elseif getmetatable(dict[1]) ~= link then
        error("bad user data for the ngx_shm_zone_t pointer", 3)
    elseif seen == 2 and not tonumber(count) then
        error("bad argument #1 to '" .. method .. "' (number expected, got " .. type(count) .. ")", 3)
    end
    return dict[1], seen == 2 and tonumber(count) or default
end

function methods.get_keys(...)
    local from, most = count_argument("get_keys", DEFAULT_MAX_KEYS, ...)
    return keys(from.handle, most, math.floor(link.cached_now() * 1000 + 0.5))
end

function methods.flush_expired(...)
    local from, most = count_argument("flush_expired", 0, ...)
    call.number = most
    local status = change(from, c.DICT_REAP, 0, "", "")
    if status ~= OK then
        return 0, from:fail(status)
    end
    return call.number
end

function methods:flush_all()
    local from = link_of(self)
    local status = change(from, c.DICT_EXPIRE_ALL, 0, "", "")
    if status ~= OK then
        return nil, from:fail(status)
    end
end

function methods:capacity()
    return link_of(self).size
end

-- Without the primary, this is an estimate.
function methods:free_space()
    change(link_of(self), c.DICT_FREE_SPACE, 0, "", "")
    return call.number
end

local shared = {}

local probe = ffi.new("larder_dict_call")

function shared.new(name, handle, size, timeout_ms)
    local made = link.over(c.lib.larder_dict_cache(handle), name, timeout_ms, function()
        probe.now_ms = link.cached_now() * 1000
        return c.lib.larder_dict_change(handle, c.DICT_FREE_SPACE, nil, 0, nil, 0, probe)
    end)
    made.zone, made.size = handle, size
    return setmetatable({made}, methods)
end

return shared
