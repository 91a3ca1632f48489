-- Rate limiters.
local ffi = require "ffi"
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"

local lib, OK, OVER_LIMIT = c.lib, c.OK, c.RATE_LIMITED
local tonumber = tonumber

local limiter = {}
limiter.__index = limiter

local OPTIONS = {algorithm = true, burst = true, batch = true, on_outage = true}
local ALGORITHMS = {fixed = c.FIXED_WINDOW, sliding = c.SLIDING_WINDOW, gcra = c.GCRA}
local ON_OUTAGE = {admit = true, refuse = true, fail = true}

-- What a client that is refused during an outage is told to wait.
local OUTAGE_RETRY_AFTER = 1

local call_options = ffi.new("larder_limit_options")
local decision = ffi.new("larder_decision")

local function is_count(value)
    return type(value) == "number" and value >= 1 and value % 1 == 0 and value < 2 ^ 63
end

local function check_option(name, is_good)
    if not is_good then
        error('bad "' .. name .. '" option', 3)
    end
end

function limiter.new(link, rate_text, options)
    options = arguments.options(options, OPTIONS)
    if not arguments.is_name(rate_text, math.huge) then
        error('bad "rate" argument', 2)
    end
    local algorithm, on_outage = ALGORITHMS[options.algorithm or "fixed"], options.on_outage or "fail"
    check_option("algorithm", algorithm)
    check_option("on_outage", ON_OUTAGE[on_outage])
    check_option("burst", options.burst == nil or is_count(options.burst))
    check_option("batch", options.batch == nil or is_count(options.batch))

    local rate = ffi.new("larder_rate")
    local status = lib.larder_parse_rate(rate_text, rate)
    rate.algorithm, rate.burst = algorithm, options.burst or 0
    if status ~= OK or lib.larder_limit_validate(nil, rate, nil) ~= OK then
        error(ffi.string(lib.larder_errmsg(nil)), 2)
    end
    return setmetatable({
        link = link,
        rate = rate,
        limit = options.burst or tonumber(rate.limit),
        batch = options.batch or 0,
        on_outage = on_outage,
    }, limiter)
end

local function decided(self, status)
    return status == OK, {
        limit = self.limit,
        remaining = tonumber(decision.remaining),
        reset_after = tonumber(decision.reset_s),
        retry_after = tonumber(decision.retry_s),
    }
end

local function undecided(self, outage)
    if self.on_outage == "fail" then
        return nil, outage
    end
    local admits = self.on_outage == "admit"
    local wait = admits and 0 or OUTAGE_RETRY_AFTER
    return admits,
        {limit = self.limit, remaining = 0, reset_after = wait, retry_after = wait, outage = outage}
end

local function decide(self, takes, key, cost, idempotency_key)
    local err
    key, err = arguments.key(key)
    if not key then
        return nil, err
    elseif cost ~= nil and not is_count(cost) then
        return nil, "bad cost"
    elseif idempotency_key ~= nil and (type(idempotency_key) ~= "string" or idempotency_key == "") then
        return nil, "bad idempotency key"
    end
    local link = self.link
    local handle = link:reader()
    if not handle then
        return undecided(self, link.trouble)
    end
    local outage = takes and link:outage()

    call_options.cost = cost or 1
    call_options.batch = self.batch
    call_options.idempotency_key = idempotency_key
    call_options.idempotency_key_len = idempotency_key and #idempotency_key or 0
    local status
    if takes and not outage then
        status = lib.larder_limit(handle, key, #key, self.rate, call_options, decision)
    else
        status = lib.larder_limit_peek(handle, key, #key, self.rate, call_options, decision)
    end
    link.borrowed = idempotency_key

    -- Whoever had used up the limit before an outage stays refused during it.
    if status == OVER_LIMIT or (status == OK and not outage) then
        return decided(self, status)
    elseif status == OK then
        return undecided(self, outage)
    end
    err = link:fail(status)
    if decision.outage ~= OK then
        return undecided(self, err)
    end
    return nil, err
end

function limiter:take(key, cost, idempotency_key)
    return decide(self, true, key, cost, idempotency_key)
end

function limiter:peek(key, cost)
    return decide(self, false, key, cost)
end

function limiter:reset(key)
    local handle, err
    key, err = arguments.key(key)
    if key then
        handle, err = self.link:writer()
    end
    if not handle then
        return nil, err
    end
    local status = lib.larder_limit_reset(handle, key, #key, self.rate)
    if status ~= OK and status ~= c.MISS then
        return nil, self.link:fail(status)
    end
    return true
end

return limiter
