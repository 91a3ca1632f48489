-- How a Lua value and its flags become an entry, and back.
--
-- The bytes are always what another program would expect: the string itself, a number in decimal,
-- "true" or "false". The type and the flags go in the first of these that can hold them:
--
--     user flags   0 to 2^31 - 1           a string with those flags, as C would store it
--     user flags   "l", kind, 16 bits      kind is "s", "n" or "b"; the flags are in the low half
--     a tag        larder.lua.KIND.FLAGS   with user flags of "lt", 0; or with a fetch's
--
-- User flags with the top bit set are a fetch's own, and are not shown.
local ffi = require "ffi"
local c = require "resty.larder.c"

local lib = c.lib
local type, tonumber, tostring = type, tonumber, tostring
local ffi_string, format, byte = ffi.string, string.format, string.byte
local band, floor, abs = bit.band, math.floor, math.abs

local values = {}

local MARKS = {string = 0x6c730000, number = 0x6c6e0000, boolean = 0x6c620000}
local TAGGED = 0x6c740000
local KINDS = {[TAGGED] = "string"}
for kind, mark in pairs(MARKS) do
    KINDS[mark] = kind
end

local FETCHED = 0x80000000
local TAG_PREFIX = "larder.lua."
local LONGEST_NUMBER = 24

-- ---- Writing ------------------------------------------------------------------------------------

local function number_text(number)
    if number == floor(number) and abs(number) < 2 ^ 63 then
        return format("%.0f", number)
    end
    local short = tostring(number)
    return tonumber(short) == number and short or format("%.17g", number)
end

-- The bytes and the kind, or nil if the value cannot be stored.
function values.text(value)
    local kind = type(value)
    if kind == "string" then
        return value, kind
    elseif kind == "number" then
        return number_text(value), kind
    elseif kind == "boolean" then
        return value and "true" or "false", kind
    end
end

-- Cheap, and true of every number and boolean.
function values.may_have_type(text)
    return #text <= LONGEST_NUMBER and (text == "true" or text == "false" or tonumber(text) ~= nil)
end

function values.tag(kind, flags)
    return TAG_PREFIX .. kind .. "." .. flags
end

-- The user flags, and a tag if one is needed. `flags` is a signed 32-bit number.
function values.label(text, kind, flags)
    -- Unmarked digits are another program's counter, which incr accepts. It must refuse a string.
    if kind == "string" and flags >= 0 and not KINDS[band(flags, 0x7fff0000)] and
        not values.may_have_type(text) then
        return flags
    end
    if flags >= 0 and flags <= 0xffff then
        return MARKS[kind] + flags
    end
    return TAGGED, values.tag(kind, flags)
end

-- ---- Reading ------------------------------------------------------------------------------------

local info = ffi.new("larder_info")
local buffer_size = 4096
local buffer = ffi.new("char[?]", buffer_size)

-- Describes the entry that values.read() found last, until the handle's next call.
values.info = info

local function read_again(handle, key)
    local status
    repeat
        buffer_size = 2 * tonumber(info.value_len)
        buffer = ffi.new("char[?]", buffer_size)
        status = lib.larder_get_info(handle, key, #key, buffer, buffer_size, info)
    until status ~= c.SHORT_BUFFER
    return status
end

-- The entry's bytes, or nil and a status.
function values.read(handle, key)
    local status = lib.larder_get_info(handle, key, #key, buffer, buffer_size, info)
    if status ~= 0 then
        if status == c.SHORT_BUFFER then
            status = read_again(handle, key)
        end
        if status ~= 0 then
            return nil, status
        end
    end
    return ffi_string(buffer, info.value_len)
end

local function label_in_tags()
    for i = 0, tonumber(info.tag_count) - 1 do
        if info.tags[i][0] == byte(TAG_PREFIX) then
            local kind, flags = ffi_string(info.tags[i]):match("^larder%.lua%.(%a+)%.(%-?%d+)$")
            if kind then
                return kind, tonumber(flags)
            end
        end
    end
    return nil, 0
end

function values.is_fetched()
    return info.user_flags >= FETCHED
end

-- For what values.read() has just returned: the value, its flags, and its kind if one is recorded.
function values.decode(text)
    local user_flags = info.user_flags
    if user_flags == 0 then
        return text, 0
    end

    local kind, flags = nil, 0
    if user_flags == TAGGED or (user_flags >= FETCHED and values.may_have_type(text)) then
        kind, flags = label_in_tags()
    elseif user_flags < FETCHED then
        kind = KINDS[band(user_flags, 0x7fff0000)]
        flags = kind and band(user_flags, 0xffff) or user_flags
    end

    if kind == "number" then
        return tonumber(text) or text, flags, kind
    elseif kind == "boolean" then
        return text == "true", flags, kind
    end
    return text, flags, kind
end

return values
