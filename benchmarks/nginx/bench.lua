-- What the workers do in the benchmark. Larder and the shared dict run the same code.
local bench = {}

local KEY_COUNT, VALUE_SIZE = 100000, 100
local PAGE_COUNT, PAGE_SIZE = 1000, 2048
local CLIENT_COUNT, RATE_LIMIT = 100, 1e9
local TTL = 3600
local CALLS_BETWEEN_CLOCKS = 500

local random = math.random
local board = ngx.shared.board
local caches, limiters = {dict = ngx.shared.dict, larder = ngx.shared.larder}, {}
local keys, counters = {}, {}

local function now()
    ngx.update_time()
    return ngx.now()
end

-- No two are alike, so that reading one has to make a new Lua string.
local function value_for(number, size)
    return (ngx.md5(number):rep(size / 32 + 1):sub(1, size))
end

function bench.fill()
    for _, cache in pairs(caches) do
        for i, key in ipairs(keys) do
            assert(cache:set(key, value_for(i, VALUE_SIZE), TTL))
        end
        for i = 1, PAGE_COUNT do
            assert(cache:set("page " .. i, value_for(i, PAGE_SIZE), TTL))
        end
    end
    for i = 1, PAGE_COUNT do
        assert(caches.larder:fetch("fetched " .. i, function()
            return value_for(i, PAGE_SIZE)
        end, {ttl = TTL, tags = {"pages"}}))
    end
end

-- ---- Loops --------------------------------------------------------------------------------------

-- Each is compiled afresh for each run, so that neither cache inherits the other's traces. What get
-- returns is kept, or the compiler could leave out making the string.
local CALLS = {
    get = "kept.value = assert(cache:get(keys[random(#keys)]))",
    set = "assert(cache:set(keys[random(1000)] .. '!', value, 3600))",
    incr = "assert(cache:incr('counter', 1, 0))",
    count = "assert(cache:incr(counters[random(1000)], 1, 0))",
}

local function calls_per_second(call, cache, seconds)
    local run = assert(loadstring(([[
        local cache, keys, counters, random, value, kept = ...
        for _ = 1, %d do %s end
    ]]):format(CALLS_BETWEEN_CLOCKS, CALLS[call])))
    local value, calls, began = value_for(0, VALUE_SIZE), 0, now()
    repeat
        run(cache, keys, counters, random, value, {})
        calls = calls + CALLS_BETWEEN_CLOCKS
    until now() - began >= seconds
    return calls / (now() - began)
end

local function take_job(premature)
    local job = not premature and board:lpop("jobs of " .. ngx.worker.id())
    if not job then
        return
    end
    local call, cache, seconds, start = job:match "(%a+) (%a+) (%S+) (%S+)"
    jit.flush()
    collectgarbage()
    ngx.sleep(math.max(start - now(), 0))
    board:rpush("results", (select(2, pcall(calls_per_second, call, caches[cache], tonumber(seconds)))))
end

-- Prints the calls a second of that many workers together.
function bench.loop(args)
    local workers, start = tonumber(args.workers), now() + 0.1
    for id = 0, workers - 1 do
        board:rpush("jobs of " .. id, table.concat({args.call, args.cache, args.seconds, start}, " "))
    end
    ngx.sleep(0.1 + args.seconds)
    while board:llen("results") < workers do
        ngx.sleep(0.01)
    end
    local total = 0
    for _ = 1, workers do
        local result = board:lpop("results")
        total = total + assert(tonumber(result), result)
    end
    ngx.say(math.floor(total))
end

-- ---- Routes -------------------------------------------------------------------------------------

local function send(body)
    ngx.header.content_length = #body
    ngx.print(body)
end

function bench.page_by_get(cache)
    send(caches[cache]:get("page " .. random(PAGE_COUNT)))
end

function bench.page_by_fetch()
    send(caches.larder:fetch("fetched " .. random(PAGE_COUNT), error, {ttl = TTL, tags = {"pages"}}))
end

function bench.limit_by_limiter(limiter)
    assert(limiters[limiter]:take("client " .. random(CLIENT_COUNT)))
    send("welcome\n")
end

function bench.limit_by_counter()
    assert(caches.dict:incr("client " .. random(CLIENT_COUNT), 1, 0, 60) <= RATE_LIMIT)
    send("welcome\n")
end

function bench.start_worker()
    limiters.each = caches.larder:limiter(RATE_LIMIT .. "/1m", {on_outage = "fail"})
    limiters.batched = caches.larder:limiter(RATE_LIMIT .. "/1m", {on_outage = "fail", batch = 100})
    for i = 1, KEY_COUNT do
        keys[i] = ("key:%016d"):format(i)
    end
    for i = 1, 1000 do
        counters[i] = ("counter:%012d"):format(i)
    end
    math.randomseed(ngx.worker.id() + 1)
    assert(ngx.timer.every(0.02, take_job))
end

return bench
