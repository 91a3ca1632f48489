-- A fleet's rate limiter: the ledger of src/store/ledger.h, without batches, on Redis's clock.
--
-- The state is a msgpack array: when the newest group began, then each group's time and amount.
--
-- KEYS: the state, and any idempotency record. ARGV: "take", "peek" or "reset"; then the algorithm,
-- limit, period, capacity and cost.
-- Returns whether it is admitted, what remains, the time to reset and the time to retry.
local STATE, RECORD = KEYS[1], KEYS[2]
local FIXED, GCRA = 0, 2
local STEPS, MOST_GROUPS = 16, 20
local IDEMPOTENCY_MS = 60000

if ARGV[1] == 'reset' then
    return {redis.call('DEL', STATE), 0, 0, 0}
end

local algorithm, limit, period = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local capacity, cost = tonumber(ARGV[5]), tonumber(ARGV[6])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local opened, times, amounts = now, {}, {}

-- State that does not decode is no state. Times are cut back in case the clock was stepped.
local stored = redis.pcall('GET', STATE)
local is_sound, state = pcall(cmsgpack.unpack, type(stored) == 'string' and stored or '')
if is_sound and type(state) == 'table' and type(state[1]) == 'number' then
    opened = state[1]
    for i = 2, #state - 1, 2 do
        local time, amount = math.min(tonumber(state[i]) or 0, now), tonumber(state[i + 1]) or 0
        if algorithm == GCRA then
            -- A bucket that was filled under a larger burst is no more than full.
            local level = math.min(amount, capacity * period)
            times[1], amounts[1] = now, math.max(level - (now - time) * limit, 0)
        elseif time + period > now then
            times[#times + 1], amounts[#amounts + 1] = time, amount
        end
    end
end

local function remaining()
    local used = 0
    for _, amount in ipairs(amounts) do
        used = used + amount
    end
    return math.max(capacity - (algorithm == GCRA and math.ceil(used / period) or used), 0)
end

local function wait(permits)
    local allowed, kept = capacity - permits, 0
    if algorithm == GCRA then
        return math.ceil(math.max((amounts[1] or 0) - allowed * period, 0) / limit)
    end
    for i = #amounts, 1, -1 do
        kept = kept + amounts[i]
        if kept > allowed then
            return times[i] + period - now
        end
    end
    return 0
end

local function charge()
    local newest = #amounts
    local is_open = limit > STEPS and opened > now - math.ceil(period / STEPS)
    if algorithm == GCRA then
        times[1], amounts[1] = now, (amounts[1] or 0) + cost * period
    elseif newest > 0 and algorithm == FIXED then
        amounts[newest] = amounts[newest] + cost
    elseif newest > 0 and (is_open or times[newest] == now or newest == MOST_GROUPS) then
        times[newest], amounts[newest] = now, amounts[newest] + cost
    else
        opened, times[newest + 1], amounts[newest + 1] = now, now, cost
    end
    local fresh = {opened}
    for i, time in ipairs(times) do
        fresh[2 * i], fresh[2 * i + 1] = time, amounts[i]
    end
    redis.call('SET', STATE, cmsgpack.pack(fresh), 'PX', math.max(wait(capacity), 1))
end

-- Under a lowered rate a bucket drains for longer than its key was given, and the key has to last
-- as long as the answer says.
local function extend()
    if algorithm == GCRA and ARGV[1] == 'take' then
        local left = redis.call('PTTL', STATE)
        if left >= 0 and left < wait(capacity) then
            redis.call('PEXPIRE', STATE, wait(capacity))
        end
    end
end

local replayed = RECORD and redis.call('GET', RECORD)
if replayed and ARGV[1] == 'take' then
    extend()
    -- A replay repeats its first answer, unless the limit has been lowered below that.
    local first = tonumber(replayed)
    return {1, first < capacity and first or remaining(), wait(capacity), 0}
end
if remaining() < cost and not replayed then
    extend()
    return {0, remaining(), wait(capacity), math.max(wait(cost), 1)}
end
if ARGV[1] == 'take' then
    charge()
    if RECORD then
        redis.call('SET', RECORD, remaining(), 'PX', IDEMPOTENCY_MS)
    end
end
return {1, remaining(), wait(capacity), 0}
