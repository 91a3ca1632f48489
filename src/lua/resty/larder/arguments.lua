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

function arguments.timeout_ms(options, default_seconds)
    local ms = arguments.span_ms(options, "timeout", default_seconds)
    return ms > 0 and ms or error('bad "timeout" option', 3)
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

-- An option that is a name or a path, or nil.
function arguments.text(options, name)
    local text = options[name]
    if text ~= nil and not arguments.is_name(text, math.huge) then
        error('bad "' .. name .. '" option', 3)
    end
    return text
end

local int_cell = ffi.new("int32_t[1]")

-- As a signed 32-bit number.
function arguments.flags(flags)
    if not flags then
        return 0
    elseif type(flags) == "number" and flags >= 2 ^ 31 and flags < 2 ^ 32 then
        flags = flags - 2 ^ 32
    end
    int_cell[0] = flags
    return int_cell[0]
end

local step_cell = ffi.new("double[1]")

local function number_argument(name, value)
    return tonumber(value) or error("bad " .. name .. " arg: number expected, got " .. type(value), 4)
end

-- The arguments of incr as numbers, with nil for no `init`.
function arguments.increment(step, init, init_ttl)
    if type(step) ~= "number" then
        -- As in the shared dict, this conversion is what raises the error for a step that is no number.
        step_cell[0] = tonumber(step)
        step = step_cell[0]
    end
    init = init and number_argument("init", init)
    if init_ttl == nil then
        return step, init, 0
    end
    init_ttl = number_argument("init_ttl", init_ttl)
    if init_ttl < 0 then
        error('bad "init_ttl" argument', 3)
    elseif not init then
        error('must provide "init" when providing "init_ttl"', 3)
    end
    return step, init, init_ttl
end

-- A version needs 64 bits. As text it can also go in a header and come back.
function arguments.version_text(version)
    return bit.tohex(version)
end

function arguments.version(text)
    if type(text) == "string" and #text == 16 and not find(text, "%X") then
        return tonumber(text:sub(1, 8), 16) * 0x100000000ULL + tonumber(text:sub(9), 16)
    end
end

-- One is left over for resty.larder.values.
local MAX_TAGS = c.MAX_TAGS - 1

-- It borrows its strings from whatever was last given to arguments.tags().
local tag_list = ffi.new("const char *[?]", c.MAX_TAGS)
arguments.tag_list = tag_list

-- One of the module's own would change how an entry is read.
function arguments.is_tag(tag)
    return arguments.is_name(tag, c.MAX_TAG_LEN) and find(tag, "larder.lua.", 1, true) ~= 1
end

local function put_tag(index, tag)
    if not arguments.is_tag(tag) then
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
    if count == 0 and next(tags) ~= nil and tags.disk == nil then
        return nil, "bad tag"
    end
    for i = 1, count do
        if not put_tag(i - 1, tags[i]) then
            return nil, "bad tag"
        end
    end
    return count
end

-- As arguments.tags(), with the module's own tag (or nil) after them. Also gives the entry's flags.
function arguments.entry_tags(tags, label)
    local count, err = arguments.tags(tags)
    if not count then
        return nil, err
    elseif label then
        tag_list[count] = label
        count = count + 1
    end
    return count, type(tags) == "table" and tags.disk == false and c.NO_DISK or 0
end

return arguments
