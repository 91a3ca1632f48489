-- fetch: serving a value, or waiting for it without blocking the worker, or leading its load.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local loads = require "resty.larder.loads"
local values = require "resty.larder.values"

local lib, OK, MISS = c.lib, c.OK, c.MISS
local span_ms, info = arguments.span_ms, values.info

local fetch = {}

local OPTIONS = {
    ttl = true,
    tags = true,
    stale_while_revalidate = true,
    stale_if_error = true,
    not_found_ttl = true,
    error_ttl = true,
    lease = true,
    wait = true,
    disk = true,
}

local FIRST_PAUSE, LONGEST_PAUSE = 0.001, 0.02

-- A waiter learns of a failure or a not-found only by looking, so each must outlast a pause.
local OUTCOME_TTL = 0.1
local LEASE = 30

local FETCHERS_KEPT = 256

local call_options = ffi.new("larder_fetch_options", {tags = arguments.tag_list})
local result = ffi.new("larder_result")
local begun = ffi.new("larder_load *[1]")
local defined = ffi.new("larder_fetcher *[1]")

-- ---- Fetchers -----------------------------------------------------------------------------------

-- One for each combination of these in use. The TTL is given call by call; the fetcher's is for
-- entries that came from set, which are fresh for as long as they live.
local function fetcher_for(link, stale_while_revalidate_ms, stale_if_error_ms, not_found_ms, error_ms, lease_ms)
    local name = stale_while_revalidate_ms .. " " .. stale_if_error_ms .. " " .. not_found_ms .. " " ..
        error_ms .. " " .. lease_ms
    local fetcher = link.fetchers and link.fetchers[name]
    if fetcher then
        return fetcher
    end
    -- Closing one waits for the link's probe, so none is left to the collector during an outage.
    if not link.fetchers or (link.fetcher_count >= FETCHERS_KEPT and not link.trouble) then
        link.fetchers, link.fetcher_count = {}, 0
    end

    local config = ffi.new("larder_fetcher_config", {
        ns = link.ns or "default",
        ttl_ms = c.MAX_DURATION_MS,
        policy = stale_while_revalidate_ms > 0 and c.POLICY_STALE_WHILE_REVALIDATE or c.POLICY_MAX_AGE,
        flags = not_found_ms > 0 and c.FETCHER_CACHE_NOT_FOUND or 0,
        stale_while_revalidate_ms = stale_while_revalidate_ms,
        stale_if_error_ms = stale_if_error_ms,
        not_found_ttl_ms = not_found_ms,
        error_ttl_ms = error_ms,
        lease_ms = lease_ms,
    })
    if lib.larder_fetcher_open(link.handle, config, defined) ~= OK then
        error(link:sentence(), 0)
    end
    fetcher = {handle = ffi.gc(defined[0], lib.larder_fetcher_close)}
    link.fetchers[name], link.fetcher_count = fetcher, link.fetcher_count + 1
    return fetcher
end

-- The value, or nil if the entry changed meanwhile. Release 1.0 kept the type in the entry alone.
local function take_result(link, key)
    local text = ffi.string(result.value, result.value_len)
    ffi.C.larder_lua_free(result.value)
    if result.type ~= c.TYPE_NONE or not values.may_have_kind(text) then
        return values.typed(text, result.type)
    elseif values.read(link.handle, key) == text then
        return (values.decode(text))
    end
end

-- What can be served with no load: the value and whether it is stale, or nil.
local function stored(link, fetcher, key)
    while lib.larder_fetcher_get(fetcher.handle, key, #key, result) == OK do
        local value = take_result(link, key)
        if value ~= nil then
            return value, result.stale ~= 0
        end
    end
end

-- Whether a fetched entry is past its TTL; nil if it holds no value.
function fetch.staleness(link, key)
    local _, stale = stored(link, fetcher_for(link, c.MAX_DURATION_MS, 0, 0, 0, 0), key)
    return stale
end

-- ---- One attempt --------------------------------------------------------------------------------

local function fall_back(link, fetcher, key, err)
    local value, stale
    if fetcher then
        value, stale = stored(link, fetcher, key)
    end
    if value == nil then
        return nil, err
    end
    return value, nil, stale and "stale" or "hit"
end

local function lead(link, fetcher, handle, key, loader, ...)
    local value, err = loads.run(loads.adopt(link, fetcher, handle), loader, key, ...)
    if err then
        return fall_back(link, fetcher, key, err)
    end
    return value, nil, "miss"
end

-- No one could refresh a stale value now, so any that the options allow is served as it is.
local function without_primary(link, fetcher, key, loader, ...)
    local value, _, source = fall_back(link, fetcher, key)
    if value ~= nil then
        return value, nil, source
    end
    return lead(link, fetcher, nil, key, loader, ...)
end

local BUSY, AGAIN = {}, {}

-- What fetch returns, or BUSY, or AGAIN.
local function attempt(link, fetcher, key, loader, options, ...)
    if link:outage() then
        return without_primary(link, fetcher, key, loader, ...)
    end
    call_options.tag_count = arguments.tags(options.tags)
    call_options.ttl_ms = loads.ttl_ms(options.ttl or 0)
    call_options.flags = options.disk == false and c.NO_DISK or 0
    local began = link.now()
    local status = lib.larder_fetch_begin(fetcher.handle, key, #key, call_options, result, begun)
    local handle = begun[0] ~= nil and begun[0] or nil
    if handle or status ~= OK then
        link:note_wait(began)
    end

    if status == OK then
        local source = result.stale ~= 0 and "stale" or "hit"
        local value = take_result(link, key)
        if handle then
            loads.run_later(loads.adopt(link, fetcher, handle), loader, key, ...)
        end
        return value == nil and AGAIN or value, nil, source
    elseif handle then
        return lead(link, fetcher, handle, key, loader, ...)
    elseif status == MISS then
        return nil, nil, "hit"
    elseif status == c.LOADING then
        return BUSY
    end
    -- The library puts the key before the loader's message.
    return nil, (link:sentence():gsub('^".-": ', "", 1))
end

local function answer(value, err, source)
    if err then
        return nil, err
    end
    return value, nil, source
end

-- ---- Waiting ------------------------------------------------------------------------------------

-- Asking is a round trip, so the requests of one worker that wait for one key share each answer.
local function crowd_for(link, key)
    link.crowds = link.crowds or setmetatable({}, {__mode = "v"})
    local crowd = link.crowds[key] or {}
    link.crowds[key] = crowd
    return crowd
end

local function await(link, fetcher, key, loader, options, ...)
    if not loads.can_yield() then
        return fall_back(link, fetcher, key, "busy")
    end
    local deadline = ngx.now() + (options.wait or math.huge)
    local crowd = crowd_for(link, key)
    local pause = FIRST_PAUSE
    while ngx.now() < deadline do
        local answers = crowd.answers
        ngx.sleep(pause)
        pause = math.min(2 * pause, LONGEST_PAUSE)
        if crowd.answers == answers or not crowd.is_busy then
            crowd.is_busy = false
            local value, err, source = attempt(link, fetcher, key, loader, options, ...)
            if value == BUSY then
                crowd.is_busy, crowd.answers = true, (crowd.answers or 0) + 1
            elseif value ~= AGAIN then
                return answer(value, err, source)
            end
        end
    end
    return fall_back(link, fetcher, key, "timeout")
end

-- ---- A fresh hit --------------------------------------------------------------------------------

-- A fetched value's user flags are the top bit and its TTL: in milliseconds, or in seconds with the
-- next bit. Those of a not-found are higher.
local IN_MILLISECONDS, IN_SECONDS, NO_VALUE = 0x80000000, 0x90000000, 0xa0000000

-- The value, or nil if the fetcher has to decide. It has no loop and no `...`, so it is compiled.
local function fresh_hit(handle, key)
    local text = values.read(handle, key)
    local traits = info.user_flags
    if not text or traits <= IN_MILLISECONDS or traits >= NO_VALUE or info.type == c.TYPE_NONE or
        info.age_ms >= (traits < IN_SECONDS and traits - IN_MILLISECONDS or (traits - IN_SECONDS) * 1000) then
        return nil
    end
    lib.larder_meter_add(handle, c.METER_HITS, 1)
    return values.typed(text, info.type)
end

function fetch.fetch(link, key, loader, options, ...)
    if type(loader) ~= "function" then
        error('bad "loader" argument', 2)
    end
    options = arguments.options(options, OPTIONS)
    if link.handle and type(key) == "string" then
        local value = fresh_hit(link.handle, key)
        if value ~= nil then
            return value, nil, "hit"
        end
    end

    span_ms(options, "ttl", 0)
    span_ms(options, "wait", 0)
    local stale_while_revalidate_ms = span_ms(options, "stale_while_revalidate", 0)
    local stale_if_error_ms = span_ms(options, "stale_if_error", 0)
    local not_found_ms = span_ms(options, "not_found_ttl", OUTCOME_TTL)
    local error_ms = span_ms(options, "error_ttl", OUTCOME_TTL)
    local lease_ms = span_ms(options, "lease", LEASE)
    local are_tags_good, err = arguments.tags(options.tags)
    if are_tags_good then
        key, err = arguments.key(key)
    end
    if err then
        return nil, err
    elseif not link:reader() then
        return lead(link, nil, nil, key, loader, ...)
    end

    local fetcher = fetcher_for(link, stale_while_revalidate_ms, stale_if_error_ms, not_found_ms, error_ms, lease_ms)
    local value, source
    repeat
        value, err, source = attempt(link, fetcher, key, loader, options, ...)
    until value ~= AGAIN
    if value == BUSY then
        return await(link, fetcher, key, loader, options, ...)
    end
    return answer(value, err, source)
end

return fetch
