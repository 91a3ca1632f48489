-- Larder for nginx and OpenResty: a stand-in for ngx.shared.DICT. docs/nginx.md is the manual.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local declare = require "resty.larder.declare"
local dict = require "resty.larder.dict"
local extras = require "resty.larder.extras"
local incr = require "resty.larder.incr"
local link = require "resty.larder.link"
local master = require "resty.larder.master"

local larder = {_VERSION = ffi.string(c.lib.larder_version()), shared_dict = declare}

local OPTIONS = {dir = true, timeout = true, writes = true, trusted_user = true}
local DEFAULT_TIMEOUT = 0.2

local methods = extras(arguments.link)
for name, method in pairs(dict) do
    methods[name] = method
end

function methods:incr(key, step, init, init_ttl)
    return incr(arguments.link(self), key, step, init, init_ttl)
end

local metatable = {__index = methods}

-- The same arguments give the same object, so a request may call open() without connecting again.
local opened = {}

function larder.open(name, options)
    options = arguments.options(options, OPTIONS)
    if not arguments.is_name(name, c.MAX_NAMESPACE_LEN) then
        error('bad "name" argument', 2)
    end
    local settings = {
        name = name,
        dir = arguments.text(options, "dir"),
        timeout_ms = arguments.timeout_ms(options, DEFAULT_TIMEOUT),
        writes = arguments.writes(options),
        trusted_user = arguments.text(options, "trusted_user"),
    }

    local id = table.concat(
        {name, settings.dir or "", settings.timeout_ms, settings.writes, settings.trusted_user}, "\0")
    if not opened[id] then
        local workers = master.workers_user()
        settings.trusted_user = settings.trusted_user or workers and tostring(workers)
        local fresh, err = link.open(settings)
        if not fresh then
            return nil, err
        end
        opened[id] = setmetatable({link = fresh}, metatable)
    end
    return opened[id]
end

return larder
