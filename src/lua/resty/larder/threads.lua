-- Dicts in ngx.run_worker_thread. A thread has a Lua state of its own, where init_by_lua never ran.
-- So each call goes through run() below, with a list of the worker's dicts.
local ffi = require "ffi"
local c = require "resty.larder.c"
local shared = require "resty.larder.shared"

local threads = {}

-- ---- In the worker ------------------------------------------------------------------------------

-- For each dict: its name, address, size and timeout.
local LISTED, PARSED = "%s/%.0f/%.0f/%.0f/", "([^/]+)/(%d+)/(%d+)/(%d+)/"
local list = ""

local function intercept(run_worker_thread)
    return function(pool, module, name, ...)
        if type(module) ~= "string" or type(name) ~= "string" then
            return run_worker_thread(pool, module, name, ...)
        end
        return run_worker_thread(pool, "resty.larder.threads", "run", list, module, name, ...)
    end
end

function threads.offer(dict)
    if list == "" and ngx.run_worker_thread then
        rawset(ngx, "run_worker_thread", intercept(ngx.run_worker_thread))
    end
    local link = dict[1]
    local address = tonumber(ffi.cast("uintptr_t", link.zone))
    list = list .. LISTED:format(link.name, address, link.size, link.timeout_ms)
end

-- ---- In a thread --------------------------------------------------------------------------------

-- A thread connects only to the dicts that it uses.
local function open_on_first_use(dicts, wanted)
    for name, address, size, timeout_ms in list:gmatch(PARSED) do
        if name == wanted then
            local opened = ffi.new("larder_dict *[1]")
            if c.lib.larder_dict_open_again(ffi.cast("larder_dict *", tonumber(address)), opened) ~= c.OK then
                error(ffi.string(c.lib.larder_errmsg(nil)), 2)
            end
            local zone = ffi.gc(opened[0], c.lib.larder_dict_close)
            dicts[name] = shared.new(name, zone, tonumber(size), tonumber(timeout_ms))
            return dicts[name]
        end
    end
end

function threads.run(workers_list, module, name, ...)
    if list == "" then
        list = workers_list
        setmetatable(ngx.shared, {__index = open_on_first_use})
    end
    local loaded = require(module)
    if type(loaded) ~= "table" then
        error("invalid lua module", 0)
    elseif type(loaded[name]) ~= "function" then
        error("invalid function", 0)
    end
    return loaded[name](...)
end

return threads
