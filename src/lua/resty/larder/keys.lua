-- get_keys.
local ffi = require "ffi"
local c = require "resty.larder.c"

local lib, OK = c.lib, c.OK

local with_expired = ffi.new("larder_cursor_options", {flags = c.CURSOR_EXPIRED})
local opened = ffi.new("larder_cursor *[1]")
local listed = ffi.new("const void *[1]")
local listed_len = ffi.new("size_t[1]")
local info = ffi.new("larder_info")

-- Up to `most` keys, or all if that is under 1. With `now_ms`, that is what expiry goes by.
return function(handle, most, now_ms)
    local keys = {}
    if not handle or lib.larder_cursor_open(handle, now_ms and with_expired, opened) ~= OK then
        return keys
    end
    local cursor = ffi.gc(opened[0], lib.larder_cursor_close)
    while (most < 1 or #keys + 1 <= most) and
        lib.larder_cursor_next(cursor, listed, listed_len, info) == OK do
        if not now_ms or info.expires_at_ms > now_ms then
            keys[#keys + 1] = ffi.string(listed[0], listed_len[0])
        end
    end
    lib.larder_cursor_close(ffi.gc(cursor, nil))
    return keys
end
