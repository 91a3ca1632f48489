-- A fleet's counter. KEYS 10 is the counter, and KEYS 11 any idempotency record.
local namespace = require('namespace')
local counters = require('counters')

local META, COUNTER, RECORD = KEYS[1], KEYS[10], KEYS[11]
local call = redis.call
local IDEMPOTENCY_MS = 60000
local FORGOTTEN_FOR_EACH_NEW = 8

-- `ttl` is 0 for none. Returns text, since a Lua number cannot hold 64 bits.
local function incr(amount, ttl, must_be_present)
    local outcome = RECORD and call('GET', RECORD)
    if outcome then
        return outcome
    end
    -- A write that takes memory comes first, so that a full Redis refuses the whole script.
    call('HSET', META, 'number', namespace.number)
    counters.drop_if_dead(COUNTER)
    local is_new = call('EXISTS', COUNTER) == 0
    local added = not (is_new and must_be_present == '1') and redis.pcall('INCRBY', COUNTER, amount)
    if not added then
        outcome, is_new = 'absent', false
    elseif type(added) == 'table' then
        outcome = added.err:find('overflow') and 'overflow'
            or (added.err:find('WRONGTYPE') or added.err:find('not an integer')) and 'wrong type'
        if not outcome then
            return added
        end
    else
        outcome = call('GET', COUNTER)
    end
    if is_new then
        if ttl ~= '0' then
            call('PEXPIRE', COUNTER, ttl)
        end
        counters.forget_expired(FORGOTTEN_FOR_EACH_NEW)
        counters.list(COUNTER, tonumber(ttl))
    end
    if RECORD then
        call('SET', RECORD, outcome, 'PX', IDEMPOTENCY_MS)
    end
    return outcome
end

return namespace.run({incr = incr})
