-- A namespace's state, and its epoch: a span of time in which Redis has lost none of its changes.
--
-- Guarantee: no entry or ticket from before a loss of data is valid after it.
--
-- Why: Redis loses data by restarting or by copying another server, and takes a new replication id
-- whenever it then becomes a master. META has the id under which it was written, and every call
-- compares it. Under another id the call begins an epoch, in which no entry is valid yet.
--
-- A master also takes a new id, and loses nothing, when its first replica comes and some time after
-- its last one goes. Then it has the same run id, no former replication id, and no sign in its
-- statistics of having been a replica meanwhile. That keeps the epoch.
--
-- KEYS begin with the six below. ARGV: the operation; the server's run id; 1 if an epoch may begin;
-- the host's id; the stream's length; then the operation's.
local META, LOG, STAMPS, MEMBERS, EXPIRY, TOMBSTONES = unpack(KEYS, 1, 6)
local call = redis.call

local namespace = {}

function namespace.whole(number)
    return string.format('%.0f', number)
end

function namespace.now_ms()
    local time = call('TIME')
    return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- A key's name without PREFIX:{NAMESPACE}:.
function namespace.name_of(key)
    return key:sub(#META - #'meta' + 1)
end

-- Changes a field both here and in META.
function namespace.set(field, value)
    namespace[field] = value
    call('HSET', META, field, value)
end

-- A full Redis lets a script finish if its first write is one that frees memory, even in vain.
function namespace.ignore_memory_limit()
    call('ZREM', STAMPS, '-')
end

-- Leaves the counters.
function namespace.drop_entries()
    call('UNLINK', MEMBERS, EXPIRY, TOMBSTONES)
    namespace.set('lengths', '')
end

local function info(section)
    local text = redis.pcall('INFO', section)
    return type(text) == 'string' and text or ''
end

local NEVER_A_REPLICA = '0 0 0 0'

local function signs_of_demotion()
    local commands = info('commandstats')
    local counts = {info('stats'):match('total_net_repl_input_bytes:(%d+)') or 0}
    for i, name in ipairs({'replicaof', 'slaveof', 'failover'}) do
        counts[i + 1] = commands:match('cmdstat_' .. name .. ':calls=(%d+)') or 0
    end
    return table.concat(counts, ' ')
end

local function begin_epoch()
    local time, former = call('TIME'), tonumber(namespace.epoch)
    namespace.drop_entries()
    call('UNLINK', LOG, STAMPS)
    call('ZADD', STAMPS, -1, '')
    -- Ids in a stream have to rise, whatever the last server's clock said.
    local epoch = math.max(time[1] * 1000000 + time[2], (former or 0) + 1)
    namespace.set('epoch', namespace.whole(epoch))
    namespace.set('number', 0)
    call('HSET', META, 'run', ARGV[2], 'began', namespace.now_ms(), 'renewed', former and 1 or 0)
end

-- Returns an error's text if the call cannot go on. Release 1.0 wrote only the first three fields.
local function open()
    local replication = info('replication')
    if replication:find('role:slave', 1, true) then
        return 'READONLY it is a replica'
    end
    local id = replication:match('master_replid:(%x+)') or ''
    local meta = call('HMGET', META, 'run', 'epoch', 'number', 'replication', 'generation', 'lengths',
        'counter_lengths', 'stream_length', 'counters_made')
    namespace.epoch, namespace.number = meta[2], tonumber(meta[3])
    namespace.generation, namespace.lengths = tonumber(meta[5]) or 0, meta[6] or ''
    namespace.counter_lengths, namespace.stream_length = meta[7] or '', meta[8]
    namespace.counters_made = tonumber(meta[9]) or 0

    local is_same_run = meta[1] == ARGV[2] and namespace.epoch and namespace.number
    if not is_same_run or meta[4] ~= id then
        local signs = signs_of_demotion()
        if is_same_run and not replication:find('master_replid2:0*[1-9a-f]')
            and signs == (call('HGET', META, 'demotions') or NEVER_A_REPLICA) then
            namespace.ignore_memory_limit()
        elseif ARGV[3] == '1' then
            begin_epoch()
        else
            return 'UNANNOUNCED the hosts have to be told of this namespace first'
        end
        call('HSET', META, 'replication', id, 'demotions', signs)
    end
    -- Evicted tombstones must not revive what they killed.
    if namespace.lengths ~= '' and call('EXISTS', TOMBSTONES) == 0 then
        namespace.drop_entries()
    end
end

function namespace.run(operations)
    local refusal = open()
    return refusal and redis.error_reply(refusal) or operations[ARGV[1]](unpack(ARGV, 6))
end

return namespace
