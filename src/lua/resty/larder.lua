-- Larder for nginx and OpenResty: a stand-in for ngx.shared.DICT. docs/nginx.md is the manual.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local dict = require "resty.larder.dict"
local fetch = require "resty.larder.fetch"
local incr = require "resty.larder.incr"
local limiter = require "resty.larder.limiter"
local link = require "resty.larder.link"

local larder = {_VERSION = ffi.string(c.lib.larder_version())}

local OPTIONS = {dir = true, timeout = true, writes = true}
local DEFAULT_TIMEOUT = 0.2

local methods = {}
for name, method in pairs(dict) do
    methods[name] = method
end

function methods:incr(key, step, init, init_ttl)
    return incr(arguments.link(self), key, step, init, init_ttl)
end

function methods:fetch(key, loader, options, ...)
    return fetch.fetch(arguments.link(self), key, loader, options, ...)
end

function methods:limiter(rate, options)
    return limiter.new(arguments.link(self), rate, options)
end

local metatable = {__index = methods}

-- The same arguments give the same object, so a request may call open() without connecting again.
local opened = {}

function larder.open(name, options)
    options = arguments.options(options, OPTIONS)
    local dir, timeout_ms = options.dir, arguments.span_ms(options, "timeout", DEFAULT_TIMEOUT)
    local writes = arguments.writes(options)
    if not arguments.is_name(name, c.MAX_NAMESPACE_LEN) then
        error('bad "name" argument', 2)
    elseif dir ~= nil and not arguments.is_name(dir, math.huge) then
        error('bad "dir" option', 2)
    elseif timeout_ms == 0 then
        error('bad "timeout" option', 2)
    end

    local id = name .. "\0" .. (dir or "") .. "\0" .. timeout_ms .. "\0" .. writes
    if not opened[id] then
        local fresh, err = link.open(dir, name, timeout_ms, writes)
        if not fresh then
            return nil, err
        end
        opened[id] = setmetatable({link = fresh}, metatable)
    end
    return opened[id]
end

return larder
