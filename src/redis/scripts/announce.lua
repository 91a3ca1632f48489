-- Enters namespaces, once each, in the stream from which the hosts learn what to follow.
--
-- KEYS: that stream, and the set of what is in it. ARGV: the names.
-- Returns the stream's first id, which changes only when Redis has lost its data.
local LOG, NAMES = KEYS[1], KEYS[2]

-- A write that frees comes first, so that a full Redis lets the rest through and cuts no host off.
redis.call('SREM', NAMES, '')
if redis.call('EXISTS', LOG, NAMES) == 1 then
    redis.call('DEL', LOG, NAMES)
end
for i = 1, #ARGV do
    if redis.call('SISMEMBER', NAMES, ARGV[i]) == 0 then
        redis.call('SADD', NAMES, ARGV[i])
        redis.call('XADD', LOG, '*', 'namespace', ARGV[i])
    end
end
return redis.call('XRANGE', LOG, '-', '+', 'COUNT', 1)[1][1]
