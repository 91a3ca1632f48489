-- incr on a dict from open(). Each round reads the entry, then makes one change that is refused if
-- the reading no longer holds, so the step is added exactly once.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local values = require "resty.larder.values"

local lib, OK, info = c.lib, c.OK, values.info
local type, tonumber, abs = type, tonumber, math.abs

-- Up to here, integers and doubles add alike.
local EXACT = 2 ^ 52

local LONGEST_COUNTER = #"-9223372036854775808"

local set_options = ffi.new("larder_set_options")
local if_present = ffi.new("larder_incr_options", {flags = c.INCR_IF_PRESENT})
local sum = ffi.new("int64_t[1]")

local function is_exact(number)
    return number % 1 == 0 and abs(number) <= EXACT
end

local function create(handle, key, number, ttl_ms)
    local text, value_type = values.encode(number)
    set_options.type = value_type
    set_options.ttl_ms = ttl_ms
    set_options.tag_count = 0
    set_options.user_flags = 0
    set_options.flags = 0
    return lib.larder_add(handle, key, #key, text, #text, set_options), number
end

-- The library does the sum, so workers that count together never retry.
local function add_integer(handle, key, step)
    local status = lib.larder_incr(handle, key, #key, step, if_present, sum)
    return status, tonumber(sum[0])
end

local function swap(handle, key, number)
    local text, value_type = values.encode(number)
    local tags = {}
    for i = 1, tonumber(info.tag_count) do
        tags[i] = ffi.string(info.tags[i - 1])
    end
    set_options.user_flags = info.user_flags
    set_options.type = value_type
    local list = ffi.new("const char *[?]", #tags, tags)
    set_options.ttl_ms = 0
    set_options.tags = list
    set_options.tag_count = #tags
    set_options.flags = c.SET_KEEP_EXPIRY + bit.band(info.flags, c.NO_DISK)
    local status = lib.larder_cas(handle, key, #key, text, #text, info.version, set_options)
    -- Returning them keeps them alive through the call.
    return status, number, list, tags
end

local function is_counter(text)
    return text == "0" or (#text <= LONGEST_COUNTER and text:find("^%-?[1-9]%d*$") ~= nil)
end

-- A status and the new number. LARDER_CHANGED asks for another round.
local function add_to(handle, key, text, step)
    local current, _, has_type = values.decode(text)
    local is_foreign = not has_type and is_counter(text)
    if type(current) ~= "number" and not is_foreign then
        return c.WRONG_TYPE
    end

    local status, number
    if is_exact(step) and (is_foreign or (is_exact(current) and info.type ~= c.TYPE_FLOAT and text ~= "-0")) then
        status, number = add_integer(handle, key, step)
    else
        status, number = swap(handle, key, tonumber(current) + step)
    end
    return (status == c.MISS or status == c.WRONG_TYPE) and c.CHANGED or status, number
end

-- Reads also miss while the primary is being replaced, so only it can say that a key is absent.
local function confirm_absence(handle, key)
    local status = add_integer(handle, key, 0)
    return (status == OK or status == c.WRONG_TYPE or status == c.OVERFLOW) and c.CHANGED or status
end

return function(link, key, step, init, init_ttl)
    local err
    key, err = arguments.key(key)
    if not key then
        return nil, err
    end
    step, init, init_ttl = arguments.increment(step, init, init_ttl)

    local handle = link:writer()
    if not handle then
        return nil, link.trouble
    end
    local status, number, deadline
    while true do
        local text
        text, status = values.read(handle, key)
        if text then
            status, number = add_to(handle, key, text, step)
        elseif status == c.MISS and init then
            status, number = create(handle, key, init + step, arguments.ttl_ms(init_ttl))
        elseif status == c.MISS then
            status = confirm_absence(handle, key)
        end
        if status ~= c.CHANGED and status ~= c.EXISTS then
            break
        end
        deadline = deadline or link.now() + link.timeout_ms / 1000
        if link.now() > deadline then
            return nil, "timeout"
        end
    end

    if status ~= OK then
        return nil, status == c.WRONG_TYPE and "not a number" or link:fail(status)
    elseif init then
        return number, nil, false
    end
    return number
end
