-- Which entries are valid.
--
-- MEMBERS has "TAG \0 KEY" for each of an entry's tags and for the empty tag, and EXPIRY has the same
-- by time. An entry is valid only while all of its members are there, and no later tombstone names
-- the start of one. So a tag or a prefix is a range of MEMBERS, and killing it touches no key that the
-- caller could not declare. If Redis evicts MEMBERS, entries die rather than revive.
--
-- Neither set has a TTL, which keeps them from the volatile-* policies of eviction.
local namespace = require('namespace')
local tombstones = require('tombstones')

local MEMBERS, EXPIRY, TOMBSTONES = unpack(KEYS, 4, 6)
local call = redis.call
local UNPACKED_AT_ONCE = 1000
local MOST_TAGS = 255
local TEN_YEARS_MS = 315360000000

local entries = {}

-- Each tag in `joined` has a NUL after it.
function entries.split(joined)
    local tags, start = {}, 1
    local stop = joined:find('\0', start, true)
    while stop do
        tags[#tags + 1] = joined:sub(start, stop - 1)
        start = stop + 1
        stop = joined:find('\0', start, true)
    end
    return tags
end

-- The entry at that key of Redis, given those two of its fields.
function entries.describe(name, joined, generation)
    local key = namespace.name_of(name):sub(#'e:' + 1)
    local tags, members = entries.split(joined), {'\0' .. key}
    for i, tag in ipairs(tags) do
        members[i + 1] = tag .. members[1]
    end
    return {name = name, key = key, tags = tags, members = members,
        generation = tonumber(generation) or 0, is_damaged = #tags > MOST_TAGS}
end

-- One that is absent, or is not one of ours, has no tags.
function entries.find(name)
    local fields = redis.pcall('HMGET', name, 'tags', 'generation')
    local entry = entries.describe(name, fields[1] or '', fields[2])
    entry.is_present = fields[1] and true
    return entry
end

function entries.has_its_members(entry)
    if entry.is_damaged then
        return false
    end
    for _, score in ipairs(call('ZMSCORE', MEMBERS, unpack(entry.members))) do
        if not score then
            return false
        end
    end
    return true
end

function entries.has_tombstone(entry)
    if namespace.lengths == '' then
        return false
    end
    for _, tag in ipairs(entry.tags) do
        if tonumber(call('ZSCORE', TOMBSTONES, tag .. '\0') or 0) > entry.generation then
            return true
        end
    end
    return tombstones.newest_on_prefix(TOMBSTONES, 'lengths', '\0', entry.key) > entry.generation
end

function entries.is_valid(entry)
    return entries.has_its_members(entry) and not entries.has_tombstone(entry)
end

function entries.forget(members)
    for first = 1, #members, UNPACKED_AT_ONCE do
        local last = math.min(first + UNPACKED_AT_ONCE - 1, #members)
        call('ZREM', MEMBERS, unpack(members, first, last))
        call('ZREM', EXPIRY, unpack(members, first, last))
    end
end

function entries.drop(entry)
    entries.forget(entry.members)
    call('UNLINK', entry.name)
end

-- Returns how many members it forgot.
function entries.forget_expired(most)
    local before = '(' .. namespace.whole(namespace.now_ms())
    local members = call('ZRANGEBYSCORE', EXPIRY, '-inf', before, 'LIMIT', 0, most)
    entries.forget(members)
    return #members
end

-- Release 1.0 gives the sets a TTL, and its ACL rule does not allow PERSIST.
function entries.keep_bookkeeping()
    if call('PTTL', MEMBERS) < 0 then
        return
    end
    for _, set in ipairs({MEMBERS, EXPIRY}) do
        if type(redis.pcall('PERSIST', set)) == 'table' then
            call('PEXPIRE', set, TEN_YEARS_MS)
        end
    end
end

-- The bounds of the members that begin with `start`, which has a NUL in it.
function entries.range_of(start)
    local last = #start
    while start:byte(last) == 255 do
        last = last - 1
    end
    return '[' .. start, '(' .. start:sub(1, last - 1) .. string.char(start:byte(last) + 1)
end

-- The name, within the namespace, of a member's entry.
function entries.name_of_member(member)
    return 'e:' .. member:sub((member:find('\0', 1, true) or 0) + 1)
end

return entries
