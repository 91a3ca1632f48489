-- Calling <larder/dict.h>: what the methods of a dict from shared_dict() have in common.
local ffi = require "ffi"
local c = require "resty.larder.c"
local link = require "resty.larder.link"

local lib, OK, SHORT_BUFFER = c.lib, c.OK, c.SHORT_BUFFER
local INTEGER, FLOAT, BOOLEAN = c.TYPE_INTEGER, c.TYPE_FLOAT, c.TYPE_BOOLEAN
local type, getmetatable, ffi_string, now = type, getmetatable, ffi.string, link.cached_now

local zone = {}

local USUAL_BUFFER, KEPT_BUFFER = 4096, 2 ^ 20

-- The arguments and results of the latest call.
local call = ffi.new("larder_dict_call")
zone.call = call

local buffer, buffer_size

local function resize(size)
    buffer, buffer_size = ffi.new("char[?]", size), size
    call.buf, call.buf_size = buffer, size
end

resize(USUAL_BUFFER)

-- Catches dict.get(key) for dict:get(key).
function zone.link(dict)
    local found = type(dict) == "table" and dict[1]
    if not found or getmetatable(found) ~= link then
        error('bad "zone" argument', 3)
    end
    return found
end

local function begin(flags)
    call.now_ms = now() * 1000 + 0.5
    call.flags = flags
end

function zone.change(to, op, flags, key, text)
    begin(flags)
    local status = lib.larder_dict_change(to.zone, op, key, #key, text, #text, call)
    return status
end

function zone.read(from, key, flags)
    begin(flags)
    local status = lib.larder_dict_get(from.zone, key, #key, call)
    return status
end

-- After LARDER_SHORT_BUFFER: repeats the call with enough room.
function zone.with_room(repeated, ...)
    local status
    repeat
        resize(tonumber(call.value_len) + USUAL_BUFFER)
        status = repeated(...)
    until status ~= SHORT_BUFFER
    return status
end

function zone.read_whole(from, key, flags)
    local status = zone.read(from, key, flags)
    if status ~= OK and status == SHORT_BUFFER then
        return zone.with_room(zone.read, from, key, flags)
    end
    return status
end

-- What has just been read or popped.
function zone.value()
    local kind = call.type
    if kind == INTEGER or kind == FLOAT then
        return call.number
    elseif kind == BOOLEAN then
        return buffer[0] == 116 -- "t"
    end
    local text = ffi_string(buffer, call.value_len)
    if buffer_size > KEPT_BUFFER then
        resize(USUAL_BUFFER)
    end
    return text
end

-- Describes a value for zone.change(). Returns its bytes and flags, or nil if it cannot be stored.
function zone.give(value)
    local kind = type(value)
    if kind == "string" then
        call.type = lib.larder_string_type(value, #value)
        return value, 0
    elseif kind == "number" then
        call.number = value
        return "", c.DICT_NUMBER
    elseif kind == "boolean" then
        call.type = BOOLEAN
        return value and "true" or "false", 0
    end
end

-- The shared dict takes whatever is not a positive 64-bit count of milliseconds to mean never.
function zone.give_ttl(seconds)
    local ms = seconds * 1000
    if ms >= 1 and ms < 2 ^ 63 then
        call.ttl_ms = ms
    else
        call.ttl_ms = c.NEVER
    end
end

return zone
