-- Checking and converting what callers pass. Keys and times follow ngx.shared.DICT.
local ffi = require "ffi"
local c = require "resty.larder.c"

local type, tostring = type, tostring
local floor, min, find = math.floor, math.min, string.find
local MAX_KEY, MAX_DURATION_MS, NEVER = c.MAX_KEY_LEN, c.MAX_DURATION_MS, c.NEVER

local arguments = {}

-- Catches dict.get(key) for dict:get(key).
function arguments.link(dict)
    local link = type(dict) == "table" and dict.link
    if not link then
        error('bad "zone" argument', 3)
    end
    return link
end

-- The key as a string, or nil and the shared dict's complaint.
function arguments.key(key)
    if type(key) ~= "string" then
        if key == nil then
            return nil, "nil key"
        end
        key = tostring(key)
    end
    if #key == 0 then
        return nil, "empty key"
    end
    if #key > MAX_KEY then
        return nil, "key too long"
    end
    return key
end

-- The shared dict takes whatever is not a positive 64-bit count of milliseconds to mean never.
function arguments.ttl_ms(seconds)
    local ms = seconds * 1000
    if ms >= 1 and ms < 2 ^ 63 then
        return min(floor(ms), MAX_DURATION_MS)
    end
    return NEVER
end

-- A span of time among some options, in milliseconds, rounded up so that only 0 gives 0.
function arguments.span_ms(options, name, default_seconds)
    local seconds = options[name] or default_seconds
    if type(seconds) ~= "number" or seconds < 0 or seconds ~= seconds then
        error('bad "' .. name .. '" option', 0)
    end
    return min(math.ceil(seconds * 1000), MAX_DURATION_MS)
end

local WRITES = {buffered = c.WRITES_BUFFERED, socket = c.WRITES_SOCKET}

function arguments.writes(options)
    return WRITES[options.writes == nil and "buffered" or options.writes] or error('bad "writes" option', 3)
end

local NO_OPTIONS = {}

-- A misspelt option would otherwise be ignored in silence.
function arguments.options(options, known)
    if options == nil then
        return NO_OPTIONS
    end
    if type(options) ~= "table" then
        error('bad "options" argument', 3)
    end
    for name in pairs(options) do
        if not known[name] then
            error('unknown option "' .. tostring(name) .. '"', 3)
        end
    end
    return options
end

function arguments.is_name(name, limit)
    return type(name) == "string" and #name > 0 and #name <= limit and not find(name, "\0", 1, true)
end

-- One is left over for resty.larder.values.
local MAX_TAGS = c.MAX_TAGS - 1

-- It borrows its strings from whatever was last given to arguments.tags().
local tag_list = ffi.new("const char *[?]", c.MAX_TAGS)
arguments.tag_list = tag_list

-- Such a tag would change the type that an entry is read as.
local function is_reserved(tag)
    return find(tag, "larder.lua.", 1, true) == 1
end

local function put_tag(index, tag)
    if not arguments.is_name(tag, c.MAX_TAG_LEN) or is_reserved(tag) then
        return nil, "bad tag"
    end
    tag_list[index] = tag
    return index + 1
end

-- Puts a tag, or a list of them, in tag_list. Returns their number, or nil and a complaint.
function arguments.tags(tags)
    if tags == nil then
        return 0
    end
    if type(tags) ~= "table" then
        return put_tag(0, tags)
    end
    local count = #tags
    if count > MAX_TAGS then
        return nil, "too many tags"
    end
    if count == 0 and next(tags) ~= nil then
        return nil, "bad tag"
    end
    for i = 1, count do
        if not put_tag(i - 1, tags[i]) then
            return nil, "bad tag"
        end
    end
    return count
end

return arguments
