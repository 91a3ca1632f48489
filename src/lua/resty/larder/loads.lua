-- The loads that this worker leads: running their loaders, and ending each exactly once.
--
-- nginx can drop a request at any yield, and tells Lua nothing. So beside each loader a guard, a
-- light thread of the same request, waits on a semaphore. When the request goes, nginx takes the
-- guard off the semaphore, and a timer that sees this abandons the load for another to take over.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local ticker = require "resty.larder.ticker"
local values = require "resty.larder.values"

local lib = c.lib

-- A thread of ngx.run_worker_thread cannot load it, and has no use for it.
local semaphore = ngx.get_phase and require "ngx.semaphore"

local loads = {}

local WATCH_INTERVAL = 0.1

-- A refresh whose timer has not fired by then was dropped by nginx.
local START_WITHIN = 1

-- Any less would round down to 0, which means never.
local SHORTEST_TTL = 0.001

local YIELDING_PHASES = {
    access = true,
    content = true,
    preread = true,
    rewrite = true,
    server_rewrite = true,
    ssl_cert = true,
    ssl_client_hello = true,
    ssl_session_fetch = true,
    timer = true,
}

local ANSWER_OPTIONS = {ttl = true, tags = true, store = true}

-- As within require(). nginx's coroutine library has no isyieldable() to ask.
local function is_called_from_c()
    for level = 2, math.huge do
        local frame = debug.getinfo(level, "Sf")
        if not frame then
            return false
        elseif frame.what == "C" and frame.func ~= pcall and frame.func ~= xpcall then
            return true
        end
    end
end

function loads.can_yield()
    return YIELDING_PHASES[ngx.get_phase()] and not is_called_from_c()
end

-- An entry with its fetcher's own TTL, the longest, gets no user flags and would not show as fetched.
function loads.ttl_ms(seconds)
    local ms = arguments.ttl_ms(seconds > 0 and math.max(seconds, SHORTEST_TTL) or 0)
    return ms == c.MAX_DURATION_MS and ms - 1 or ms
end

-- ---- Ending -------------------------------------------------------------------------------------

-- The loads that have not ended. Each holds its fetcher, which must outlive it.
local open = {}

local function is_orphan(load)
    if load.start_by then
        return ngx.now() > load.start_by
    end
    return load.is_over or (load.guard and load.guard:count() >= 0)
end

-- Ending a load is a call to the primary, so during an outage it is put off.
local function finish(load, commits)
    load.is_over, load.start_by = true, nil
    if not open[load] or load.link:outage() then
        return
    end
    open[load] = nil
    local began = load.link.now()
    if commits then
        lib.larder_fetch_commit(load.handle, nil)
    else
        lib.larder_fetch_abort(load.handle)
    end
    load.link:note_wait(began)
end

local watch = ticker.new(WATCH_INTERVAL, function()
    for load in pairs(open) do
        if is_orphan(load) then
            finish(load, false)
        end
    end
    return next(open) ~= nil
end)

-- Takes charge of a larder_load. With no handle, the loader runs and nothing is stored.
function loads.adopt(link, fetcher, handle)
    local load = {link = link, fetcher = fetcher, handle = handle}
    if handle then
        open[load] = true
        watch:arm()
    end
    return load
end

-- ---- Running a loader ---------------------------------------------------------------------------

local function give_value(handle, value, options)
    local text, value_type = values.encode(value)
    if text then
        lib.larder_load_typed_value(handle, text, #text, value_type)
    else
        lib.larder_load_not_found(handle)
    end
    for i = 0, assert(arguments.tags(options.tags)) - 1 do
        lib.larder_load_tag(handle, arguments.tag_list[i])
    end
    if options.ttl then
        handle.ttl_ms = loads.ttl_ms(options.ttl)
    end
    if options.store == false then
        lib.larder_load_skip(handle)
    end
end

-- The value and its options. A failure of any kind is raised.
local function check_answer(value, err, options)
    if value == nil and err ~= nil then
        error(err, 0)
    elseif value ~= nil and not values.encode(value) then
        error("bad value type", 0)
    end
    options = arguments.options(options or nil, ANSWER_OPTIONS)
    arguments.span_ms(options, "ttl", 0)
    local is_good, complaint = arguments.tags(options.tags)
    if not is_good then
        error(complaint, 0)
    end
    return value, options
end

local function call(loader, ...)
    return check_answer(loader(...))
end

-- It also outlives a loader that ngx.thread.kill() stops, and must not then hold the request open.
local function stand_guard(guard, thread)
    repeat
        local released = guard:wait(WATCH_INTERVAL)
    until released or coroutine.status(thread) == "dead"
end

-- The value, or nil for a not-found, or nil and an error.
function loads.run(load, loader, ...)
    local guard_thread
    if load.handle and loads.can_yield() then
        load.guard = semaphore.new()
        guard_thread = ngx.thread.spawn(stand_guard, load.guard, coroutine.running())
    end
    local succeeded, value, options = pcall(call, loader, ...)
    if guard_thread then
        ngx.thread.kill(guard_thread)
    end

    local err = not succeeded and tostring(value) or nil
    if open[load] and err then
        lib.larder_load_fail(load.handle, "%s", ffi.cast("const char *", err))
    elseif open[load] then
        give_value(load.handle, value, options)
    end
    finish(load, true)
    if err then
        return nil, err
    end
    return value
end

local function refresh(_, load, loader, key, ...)
    if load.is_over then
        return
    end
    load.start_by = nil
    local _, err = loads.run(load, loader, key, ...)
    if err then
        load.link:log(ngx.ERR, "cannot refresh a stale value: ", err)
    end
end

function loads.run_later(load, loader, ...)
    load.start_by = ngx.now() + START_WITHIN
    if not ticker.at(0, refresh, load, loader, ...) then
        finish(load, false)
    end
end

return loads
