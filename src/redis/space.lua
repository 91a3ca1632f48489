-- One namespace in Redis: its entries, their tags, its counters and its stream of changes.
--
-- An entry is valid only while MEMBERS has "TAG \0 KEY" for each of its tags and for the empty tag.
-- So an invalidation or a flush is the removal of a range of MEMBERS, which touches no key that the
-- caller could not declare, and if Redis evicts the bookkeeping, entries die rather than revive. The
-- caller then reaps the dead entries, to free their memory.
--
-- Changes are numbered, and their ids in LOG are EPOCH-NUMBER. A server with another run id may have
-- lost some, so it begins a new epoch with no valid entries. STAMPS has the number of the latest
-- change to each recent key and tag. Its member "" is the floor, below which nothing is known, as
-- -1 - floor so that it sorts first.
--
-- KEYS: the six below, then the operation's. ARGV: operation, run id, client id, 1 if the namespace
-- has just been announced, then the operation's.
local META, LOG, STAMPS, MEMBERS, EXPIRY, COUNTERS, ENTRY = unpack(KEYS, 1, 7)
local call = redis.call
local CHUNK = 1000
local BOOKKEEPING_MARGIN_MS = 60000
local RECEIPT_MS = 60000

local function whole(number)
    return string.format('%.0f', number)
end

local function now_ms()
    local time = call('TIME')
    return time[1] * 1000 + math.floor(time[2] / 1000)
end

local meta = call('HMGET', META, 'run', 'epoch', 'number')
local epoch, number = meta[2], tonumber(meta[3])
if meta[1] ~= ARGV[2] or not epoch or not number then
    if ARGV[4] ~= '1' then
        return redis.error_reply('UNANNOUNCED the hosts have to be told of this namespace first')
    end
    local time = call('TIME')
    epoch, number = time[1] .. string.format('%06d', time[2]), 0
    call('UNLINK', LOG, STAMPS, MEMBERS, EXPIRY)
    call('HSET', META, 'run', ARGV[2], 'epoch', epoch, 'number', 0)
    call('ZADD', STAMPS, -1, '')
end

-- ---- Changes ----------------------------------------------------------------------------------

local function stamp_of(kind, name)
    return #name <= 40 and kind .. name or kind:upper() .. redis.sha1hex(name)
end

local function floor()
    local score = call('ZSCORE', STAMPS, '')
    if not score then
        redis.pcall('ZADD', STAMPS, -1 - number, '')
    end
    return score and -1 - score or number
end

-- With no stamps, the change overtakes every load. ARGV 5 and 6 are the host and the stream's length.
local function publish(kind, subject, stamps)
    local length = tonumber(ARGV[6])
    number = number + 1
    call('HSET', META, 'number', number)
    call('XADD', LOG, 'MAXLEN', length, epoch .. '-' .. whole(number), kind, subject, 'host', ARGV[5])
    for _, stamp in ipairs(stamps) do
        call('ZADD', STAMPS, number, stamp)
    end
    if #stamps == 0 then
        call('ZADD', STAMPS, -1 - number, '')
    end
    local excess = call('ZCARD', STAMPS) - 1 - length
    if excess > 0 then
        local least = floor()
        least = math.max(least, call('ZRANGE', STAMPS, excess, excess, 'WITHSCORES')[2])
        call('ZREMRANGEBYRANK', STAMPS, 1, excess)
        call('ZADD', STAMPS, -1 - least, '')
    end
end

-- ---- Memberships ------------------------------------------------------------------------------

-- Each tag in `joined` has a NUL after it.
local function split(joined)
    local tags, start = {}, 1
    local stop = joined:find('\0', start, true)
    while stop do
        tags[#tags + 1] = joined:sub(start, stop - 1)
        start = stop + 1
        stop = joined:find('\0', start, true)
    end
    return tags
end

local function members_of(entry, joined)
    local suffix = '\0' .. entry:sub(#META - #'meta' + #'e:' + 1)
    local members = {suffix}
    for i, tag in ipairs(split(joined)) do
        members[i + 1] = tag .. suffix
    end
    return members
end

local function remove_all(set, members)
    for first = 1, #members, CHUNK do
        call('ZREM', set, unpack(members, first, math.min(first + CHUNK - 1, #members)))
    end
end

local function forget(members)
    remove_all(MEMBERS, members)
    remove_all(EXPIRY, members)
end

-- The empty string for a key that is absent, or is not one of our entries.
local function tags_of(entry)
    local joined = redis.pcall('HGET', entry, 'tags')
    return type(joined) == 'string' and joined or ''
end

local function is_valid(entry, joined)
    for _, score in ipairs(call('ZMSCORE', MEMBERS, unpack(members_of(entry, joined)))) do
        if not score then
            return false
        end
    end
    return true
end

local function drop(entry)
    local removed = call('ZREM', MEMBERS, members_of(entry, '')[1])
    forget(members_of(entry, tags_of(entry)))
    return call('UNLINK', entry) * removed
end

-- The bounds of the members that begin with `start`, which has a NUL in it.
local function range_of(start)
    local last = #start
    while start:byte(last) == 255 do
        last = last - 1
    end
    return '[' .. start, '(' .. start:sub(1, last - 1) .. string.char(start:byte(last) + 1)
end

-- Returns how many live entries died, and the keys to reap.
local function kill(starts, counts)
    local now = counts and now_ms()
    local killed, keys, seen = 0, {}, {}
    for _, start in ipairs(starts) do
        local from, to = range_of(start)
        local skipped = start:find('\0', 1, true)
        local members = call('ZRANGEBYLEX', MEMBERS, from, to)
        for _, member in ipairs(members) do
            local key = member:sub(skipped + 1)
            if not seen[key] then
                seen[key] = true
                keys[#keys + 1] = 'e:' .. key
                if counts and (tonumber(call('ZSCORE', EXPIRY, member)) or 0) > now then
                    killed = killed + 1
                end
            end
        end
        -- Even if it is empty: once a script has made a write that frees, a full Redis lets it finish.
        call('ZREMRANGEBYLEX', MEMBERS, from, to)
        remove_all(EXPIRY, members)
    end
    return killed, keys
end

-- ---- Operations -------------------------------------------------------------------------------

local operations = {}

-- The epoch, the last change, and the id of the first that the stream still has.
function operations.state()
    local first = call('XRANGE', LOG, '-', '+', 'COUNT', 1)[1]
    return {tonumber(epoch), number, first and first[1] or ''}
end

-- ARGV 5 is 1 for the value too. Anything but the tags, the facts and the value is a damaged entry.
function operations.read()
    local fields = ARGV[5] == '1' and redis.pcall('HMGET', ENTRY, 'tags', 'facts', 'value')
        or redis.pcall('HMGET', ENTRY, 'tags', 'facts')
    if fields.err or not fields[1] then
        return call('EXISTS', ENTRY) == 1 and {} or false
    end
    return #split(fields[1]) > 255 and {} or is_valid(ENTRY, fields[1]) and fields
end

local function is_overtaken(key, joined, ticket_epoch, ticket_number)
    if ticket_epoch ~= epoch or ticket_number < floor() then
        return true
    end
    if ticket_number == number then
        return false
    end
    local stamps = {stamp_of('k', key)}
    for i, tag in ipairs(split(joined)) do
        stamps[i + 1] = stamp_of('t', tag)
    end
    for _, score in ipairs(call('ZMSCORE', STAMPS, unpack(stamps))) do
        if score and tonumber(score) > ticket_number then
            return true
        end
    end
    return false
end

-- ARGV 7 on: the ticket's epoch (0 for a set) and number, the TTL, tags, facts, value.
function operations.write()
    local ttl, joined = tonumber(ARGV[9]), ARGV[10]
    local members = members_of(ENTRY, joined)
    local key = members[1]:sub(2)
    if ARGV[7] ~= '0' and is_overtaken(key, joined, ARGV[7], tonumber(ARGV[8])) then
        return 0
    end
    -- A write that takes memory comes first, so that a full Redis refuses the whole script.
    call('HSET', META, 'number', number)
    if ARGV[7] == '0' then
        publish('key', key, {stamp_of('k', key)})
    end
    if call('EXISTS', MEMBERS, EXPIRY) == 1 then
        call('UNLINK', MEMBERS, EXPIRY)
    end

    local now = now_ms()
    drop(ENTRY)
    forget(call('ZRANGEBYSCORE', EXPIRY, '-inf', '(' .. whole(now), 'LIMIT', 0, 2 * #members + 8))
    call('HSET', ENTRY, 'tags', joined, 'facts', ARGV[11], 'value', ARGV[12])
    call('PEXPIRE', ENTRY, ttl)
    for _, member in ipairs(members) do
        call('ZADD', MEMBERS, 0, member)
        call('ZADD', EXPIRY, now + ttl, member)
    end
    if call('PTTL', MEMBERS) < ttl + BOOKKEEPING_MARGIN_MS / 2 then
        call('PEXPIRE', MEMBERS, ttl + BOOKKEEPING_MARGIN_MS)
        call('PEXPIRE', EXPIRY, ttl + BOOKKEEPING_MARGIN_MS)
    end
    return 1
end

-- Without telling anyone.
function operations.discard()
    return drop(ENTRY)
end

local function drop_counter(counter)
    call('ZREM', COUNTERS, counter:sub(#META - #'meta' + 1))
    return call('UNLINK', counter)
end

-- KEYS 8 is the counter of the same name.
function operations.delete()
    local removed = drop(ENTRY) + drop_counter(KEYS[8])
    local key = members_of(ENTRY, '')[1]:sub(2)
    publish('key', key, {stamp_of('k', key)})
    return removed
end

-- ARGV 7 on: the tags, joined; 1 to count.
function operations.invalidate()
    local starts, stamps = {}, {}
    for i, tag in ipairs(split(ARGV[7])) do
        starts[i], stamps[i] = tag .. '\0', stamp_of('t', tag)
    end
    local killed, keys = kill(starts, ARGV[8] == '1')
    publish('tags', ARGV[7], stamps)
    return {killed, keys}
end

-- ARGV 7 is the prefix.
function operations.flush()
    local killed, keys = kill({'\0' .. ARGV[7]}, false)
    local start = 'c:' .. ARGV[7]
    for _, counter in ipairs(call('ZRANGE', COUNTERS, 0, -1)) do
        if counter:sub(1, #start) == start then
            keys[#keys + 1] = counter
        end
    end
    publish('prefix', ARGV[7], {})
    return {killed, keys}
end

-- KEYS 7 on are what an invalidation or a flush returned. An entry may have been written again since.
function operations.reap()
    local kind = #META - #'meta' + 1
    for i = 7, #KEYS do
        if KEYS[i]:sub(kind, kind) == 'c' then
            drop_counter(KEYS[i])
        elseif call('EXISTS', KEYS[i]) == 0 or not is_valid(KEYS[i], tags_of(KEYS[i])) then
            drop(KEYS[i])
        end
    end
    return 0
end

-- Up to ARGV 5 memberships.
function operations.sample()
    return call('ZRANDMEMBER', MEMBERS, ARGV[5]) or {}
end

-- KEYS 7 on are the entries of the memberships in ARGV 5 on. EXISTS does not count as use of a key.
function operations.prune()
    local orphans = {}
    for i = 7, #KEYS do
        if call('EXISTS', KEYS[i]) == 0 then
            orphans[#orphans + 1] = ARGV[i - 2]
        end
    end
    forget(orphans)
    return #orphans
end

-- KEYS 7 is the lock. ARGV 5 on: for how long to take it, or 0; a nonce; an owner that has gone.
-- Returns the ticket, or the lock's owner.
function operations.begin()
    if ARGV[5] ~= '0' then
        local owner = call('GET', KEYS[7])
        -- Another run of the server gives the same client ids to other clients.
        if owner and owner ~= ARGV[7] and owner:match(':(.*):') == epoch then
            return owner
        end
        call('SET', KEYS[7], ARGV[3] .. ':' .. epoch .. ':' .. ARGV[6], 'PX', ARGV[5])
    end
    -- Had Redis evicted the stamps, this ticket would be older than their new floor.
    floor()
    return {tonumber(epoch), number}
end

-- ARGV 5 is the nonce.
function operations.unlock()
    local owner = call('GET', KEYS[7])
    return owner and owner:match('.*:(.*)') == ARGV[5] and call('DEL', KEYS[7]) or 0
end

-- KEYS 7 is the counter, and KEYS 8 any receipt. ARGV 5 on: the amount; the TTL if new, or 0; 1
-- if it must be present. Returns text, since a Lua number cannot hold 64 bits.
function operations.incr()
    local counter, receipt = KEYS[7], KEYS[8]
    local outcome = receipt and call('GET', receipt)
    if outcome then
        return outcome
    end
    call('HSET', META, 'number', number)
    local is_new = call('EXISTS', counter) == 0
    local added = not (is_new and ARGV[7] == '1') and redis.pcall('INCRBY', counter, ARGV[5])
    if not added then
        outcome, is_new = 'absent', false
    elseif type(added) == 'table' then
        outcome = added.err:find('overflow') and 'overflow' or 'wrong type'
    else
        outcome = call('GET', counter)
    end
    if is_new then
        local now, expires = now_ms(), ARGV[6] ~= '0'
        if expires then
            call('PEXPIRE', counter, ARGV[6])
        end
        call('ZREMRANGEBYSCORE', COUNTERS, '-inf', now - BOOKKEEPING_MARGIN_MS)
        call('ZADD', COUNTERS, expires and now + ARGV[6] or '+inf', counter:sub(#META - #'meta' + 1))
    end
    if receipt then
        call('SET', receipt, outcome, 'PX', RECEIPT_MS)
    end
    return outcome
end

return operations[ARGV[1]]()
