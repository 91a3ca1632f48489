-- Which counters are valid.
--
-- COUNTERS lists them by expiry, so it has no range for a prefix, and every flush is a tombstone in
-- FLUSHES. A counter is a bare number with no room for its generation. So one that is made under a
-- tombstone has its generation in BIRTHS, and any other is older than the tombstones that name it.
local namespace = require('namespace')
local tombstones = require('tombstones')

local COUNTERS, FLUSHES, BIRTHS = unpack(KEYS, 7, 9)
local call = redis.call

-- A counter stays on the list for this long after it should have expired.
local MARGIN_MS = 60000

local counters = {}

local function newest_tombstone(name)
    return tombstones.newest_on_prefix(FLUSHES, 'counter_lengths', '', name)
end

-- `name` is within the namespace: "c:KEY".
function counters.has_tombstone(name)
    local newest = newest_tombstone(name)
    return newest > 0 and newest > tonumber(call('ZSCORE', BIRTHS, name) or 0)
end

-- Returns 1 if it was there.
function counters.drop(counter)
    call('ZREM', COUNTERS, namespace.name_of(counter))
    call('ZREM', BIRTHS, namespace.name_of(counter))
    return call('UNLINK', counter)
end

function counters.drop_if_dead(counter)
    if counters.has_tombstone(namespace.name_of(counter)) then
        counters.drop(counter)
    end
end

-- Removes up to `most` members whose scores are at most that, and returns how many.
function counters.trim(set, score, most)
    local names = call('ZRANGEBYSCORE', set, '-inf', namespace.whole(score), 'LIMIT', 0, most)
    return #names > 0 and call('ZREM', set, unpack(names)) or 0
end

function counters.forget_expired(most)
    return counters.trim(COUNTERS, namespace.now_ms() - MARGIN_MS, most)
end

-- `ttl` is 0 for none.
function counters.list(counter, ttl)
    local name = namespace.name_of(counter)
    call('ZADD', COUNTERS, ttl > 0 and namespace.now_ms() + ttl or '+inf', name)
    namespace.set('counters_made', namespace.counters_made + 1)
    if newest_tombstone(name) > 0 then
        call('ZADD', BIRTHS, namespace.generation, name)
    end
end

-- Returns the tombstone's generation, or nil if there are no counters.
function counters.flush(prefix)
    if call('EXISTS', COUNTERS) == 0 then
        return nil
    end
    if namespace.counter_lengths == '' then
        call('UNLINK', BIRTHS)
    end
    return tombstones.add(FLUSHES, 'counter_lengths', 'c:' .. prefix, #'c:' + #prefix)
end

return counters
