-- How a Lua value and its flags become an entry, and back.
--
-- The entry has the value's type, which every binding reads. Its user flags are the value's flags,
-- unless they could be taken for one of these:
--
--     the top bit set      a fetch's own, which are not shown
--     "lt", 0              the flags are in a tag, larder.lua.KIND.FLAGS
--     "l", kind, 16 bits   as release 1.0 stored a type: "s", "n" or "b", with the flags in the low half
--
-- Release 1.0 stored every number as decimal text, and a fetched value's type in the tag.
local ffi = require "ffi"
local c = require "resty.larder.c"

local lib = c.lib
local NONE, INTEGER, FLOAT, BOOLEAN = c.TYPE_NONE, c.TYPE_INTEGER, c.TYPE_FLOAT, c.TYPE_BOOLEAN
local type, tonumber = type, tonumber
local ffi_string, format, byte = ffi.string, string.format, string.byte
local band, floor, abs = bit.band, math.floor, math.abs

local values = {}

local TAGGED = 0x6c740000
local KINDS = {[TAGGED] = "string", [0x6c730000] = "string", [0x6c6e0000] = "number", [0x6c620000] = "boolean"}

local FETCHED = 0x80000000
local TAG_PREFIX = "larder.lua."
local LONGEST_NUMBER = 24

local double = ffi.new("union { double number; uint64_t bits; char bytes[8]; }")
local SIGNLESS, INFINITY = 0x7fffffffffffffffULL, 0x7ff0000000000000ULL

local function little_endian(bytes)
    return ffi.abi "le" and bytes or bytes:reverse()
end

-- ---- Writing ------------------------------------------------------------------------------------

-- The bytes and the type, or nil if the value cannot be stored.
function values.encode(value)
    local kind = type(value)
    if kind == "string" then
        return value, lib.larder_string_type(value, #value)
    elseif kind == "boolean" then
        return value and "true" or "false", BOOLEAN
    elseif kind ~= "number" then
        return nil
    elseif value == floor(value) and abs(value) < 2 ^ 63 and 1 / value ~= -math.huge then
        return format("%.0f", value), INTEGER
    end
    double.number = value
    return little_endian(ffi_string(double.bytes, 8)), FLOAT
end

-- The user flags, and a tag if one is needed. `flags` is a signed 32-bit number.
function values.label(flags)
    if flags == 0 or flags > 0 and not KINDS[band(flags, 0x7fff0000)] then
        return flags
    end
    return TAGGED, TAG_PREFIX .. "typed." .. flags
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

function values.is_fetched(user_flags)
    return user_flags >= FETCHED
end

function values.has_flags_in_tag(user_flags)
    return user_flags == TAGGED
end

local function label_in_tags(entry)
    for i = 0, tonumber(entry.tag_count) - 1 do
        if entry.tags[i][0] == byte(TAG_PREFIX) then
            local kind, flags = ffi_string(entry.tags[i]):match("^larder%.lua%.(%a+)%.(%-?%d+)$")
            if kind then
                return tonumber(flags), kind
            end
        end
    end
    return 0
end

-- The flags of an entry that is no fetch's, and its kind if release 1.0 recorded one.
function values.flags_of(entry)
    local user_flags = entry.user_flags
    if user_flags == TAGGED then
        return label_in_tags(entry)
    end
    local kind = KINDS[band(user_flags, 0x7fff0000)]
    return kind and band(user_flags, 0xffff) or user_flags, kind
end

-- Cheap, and true of every number and boolean that release 1.0 stored.
function values.may_have_kind(text)
    return #text <= LONGEST_NUMBER and (text == "true" or text == "false" or tonumber(text) ~= nil)
end

-- Any type but a number's or a boolean's reads as a string.
function values.typed(text, value_type)
    if value_type == INTEGER then
        return tonumber(text) or text
    elseif value_type == FLOAT and #text == 8 then
        ffi.copy(double.bytes, little_endian(text), 8)
        -- LuaJIT keeps pointers in the NaNs that it does not make itself.
        return bit.band(double.bits, SIGNLESS) > INFINITY and 0 / 0 or double.number
    elseif value_type == BOOLEAN then
        return text == "true"
    end
    return text
end

-- For what values.read() has just returned: the value, its flags, and whether its type is recorded.
function values.decode(text)
    local user_flags, value_type = info.user_flags, info.type
    local flags, kind = 0, nil
    if user_flags ~= 0 and user_flags < FETCHED then
        flags, kind = values.flags_of(info)
    elseif user_flags ~= 0 and value_type == NONE and values.may_have_kind(text) then
        flags, kind = label_in_tags(info)
    end

    if value_type ~= NONE then
        return values.typed(text, value_type), flags, true
    elseif kind == "number" then
        return tonumber(text) or text, flags, true
    elseif kind == "boolean" then
        return text == "true", flags, true
    end
    return text, flags, kind ~= nil
end

return values
