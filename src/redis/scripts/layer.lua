-- Reading and writing one entry, and the lock on loading it. KEYS 7 is the entry or the lock.
local namespace = require('namespace')
local changes = require('changes')
local entries = require('entries')

local META, MEMBERS, EXPIRY, SUBJECT = KEYS[1], KEYS[4], KEYS[5], KEYS[7]
local call = redis.call

local operations = {}

-- Returns the tags, the facts and perhaps the value. Any other array is a damaged entry.
function operations.read(wants_value)
    local fields = wants_value == '1'
        and redis.pcall('HMGET', SUBJECT, 'generation', 'tags', 'facts', 'value')
        or redis.pcall('HMGET', SUBJECT, 'generation', 'tags', 'facts')
    if fields.err or not fields[2] then
        return call('EXISTS', SUBJECT) == 1 and {} or false
    end
    local entry = entries.describe(SUBJECT, fields[2], fields[1])
    -- To the allkeys-* policies of eviction, this makes EXPIRY as hot as the entries.
    call('ZCARD', EXPIRY)
    return entry.is_damaged and {} or entries.is_valid(entry) and {fields[2], fields[3], fields[4]}
end

-- The ticket's epoch is 0 for a set. Returns 0 if a change has overtaken the load.
function operations.write(epoch, number, ttl, joined, facts, value)
    local entry = entries.describe(SUBJECT, joined)
    if epoch ~= '0' and changes.have_overtaken(entry.key, entry.tags, epoch, tonumber(number)) then
        return 0
    end
    -- A write that takes memory comes first, so that a full Redis refuses the whole script.
    call('HSET', META, 'number', namespace.number)
    if epoch == '0' then
        changes.publish_key(entry.key)
    end
    entries.drop(entries.find(SUBJECT))
    entries.forget_expired(2 * #entry.members + 8)
    call('HSET', SUBJECT, 'tags', joined, 'facts', facts, 'value', value,
        'generation', namespace.generation)
    call('PEXPIRE', SUBJECT, ttl)
    local expiry = namespace.now_ms() + ttl
    for _, member in ipairs(entry.members) do
        call('ZADD', MEMBERS, 0, member)
        call('ZADD', EXPIRY, expiry, member)
    end
    entries.keep_bookkeeping()
    return 1
end

-- Without telling anyone.
function operations.discard()
    entries.drop(entries.find(SUBJECT))
    return 0
end

-- Takes the lock for `lock_ms` unless that is 0, or from an owner that has `gone`. `client` is an id
-- that the server with the run id `client_run` gave out. Returns the ticket, or the lock's owner.
function operations.begin(lock_ms, nonce, gone, client, client_run)
    if lock_ms ~= '0' then
        local owner = call('GET', SUBJECT)
        -- Another run of the server gives the same client ids to other clients.
        if owner and owner ~= gone and owner:match(':(.*):') == namespace.epoch then
            return owner
        end
        owner = (client_run == ARGV[2] and client or '0') .. ':' .. namespace.epoch .. ':' .. nonce
        call('SET', SUBJECT, owner, 'PX', lock_ms)
    end
    -- Had Redis evicted the stamps, this ticket would be older than their new watermark.
    changes.watermark()
    return {tonumber(namespace.epoch), namespace.number}
end

function operations.unlock(nonce)
    local owner = call('GET', SUBJECT)
    return owner and owner:match('.*:(.*)') == nonce and call('DEL', SUBJECT) or 0
end

return namespace.run(operations)
