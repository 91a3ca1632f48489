-- Deletes, invalidations and flushes, and what a relay asks of a namespace.
local namespace = require('namespace')
local changes = require('changes')
local tombstones = require('tombstones')
local entries = require('entries')
local counters = require('counters')
local sweep = require('sweep')

local META, _, _, MEMBERS, EXPIRY, TOMBSTONES = unpack(KEYS, 1, 6)
local call = redis.call

-- One call removes this many members itself. A range that does not fit gets a tombstone.
local MEMBERS_AT_ONCE = 100

-- Kills the ranges with those starts. Returns how many valid entries it is known to have killed, the
-- names to reap, and the jobs that are left.
local function kill(starts, counts)
    local now = counts and namespace.now_ms()
    local killed, names, jobs, seen, room = 0, {}, {}, {}, MEMBERS_AT_ONCE
    for _, start in ipairs(starts) do
        local from, to = entries.range_of(start)
        local members = call('ZRANGEBYLEX', MEMBERS, from, to, 'LIMIT', 0, room + 1)
        if #members > room then
            local prefix_len = start:byte(1) == 0 and #start - 1 or nil
            local generation = tombstones.add(TOMBSTONES, 'lengths', start, prefix_len)
            jobs[#jobs + 1] = {kind = 'range', start = start, generation = generation}
            members, room = {}, 0
        end
        for _, member in ipairs(members) do
            local name = entries.name_of_member(member)
            if not seen[name] then
                seen[name] = true
                names[#names + 1] = name
                if counts and (tonumber(call('ZSCORE', EXPIRY, member)) or 0) > now then
                    killed = killed + 1
                end
            end
        end
        entries.forget(members)
        room = room - #members
    end
    return killed, names, jobs
end

local operations = {sweep = sweep.resume}

-- KEYS 10 and 11 are the entry and the counter. Returns how many of them there were.
function operations.delete()
    namespace.ignore_memory_limit()
    local entry = entries.find(KEYS[10])
    local removed = entry.is_present and entries.is_valid(entry) and 1 or 0
    entries.drop(entry)
    counters.drop_if_dead(KEYS[11])
    removed = removed + counters.drop(KEYS[11])
    changes.publish_key(entry.key)
    return removed
end

-- Each of the next five returns the beginning of a sweep.

function operations.invalidate(joined, counts)
    local starts, stamps = {}, {}
    for i, tag in ipairs(entries.split(joined)) do
        starts[i], stamps[i] = tag .. '\0', changes.stamp_of('t', tag)
    end
    namespace.ignore_memory_limit()
    changes.publish('tags', joined, stamps)
    return sweep.reply(kill(starts, counts == '1'))
end

function operations.flush(prefix)
    namespace.ignore_memory_limit()
    changes.publish('prefix', prefix, {})
    local killed, names, jobs = kill({'\0' .. prefix}, false)
    local generation = counters.flush(prefix)
    if generation then
        jobs[#jobs + 1] = {kind = 'counters', generation = generation}
    end
    return sweep.reply(killed, names, jobs)
end

-- A flush that leaves the counters.
function operations.flush_entries()
    namespace.ignore_memory_limit()
    changes.publish('prefix', '', {})
    return sweep.reply(kill({'\0'}, false))
end

function operations.prune()
    return sweep.advance(0, {{kind = 'sample'}})
end

function operations.tidy()
    namespace.ignore_memory_limit()
    entries.keep_bookkeeping()
    local jobs = sweep.abandoned_jobs()
    jobs[#jobs + 1] = {kind = 'expired'}
    jobs[#jobs + 1] = {kind = 'sample', persists = true}
    return sweep.advance(0, jobs)
end

-- The epoch; the last change; the oldest change's id; the epoch's age in ms; 1 if it replaced
-- another; 1 if there are tombstones.
function operations.state()
    local began, renewed = unpack(call('HMGET', META, 'began', 'renewed'))
    local age = namespace.now_ms() - (tonumber(began) or namespace.epoch / 1000)
    return {tonumber(namespace.epoch), namespace.number, changes.oldest(), age, tonumber(renewed) or 0,
        namespace.lengths .. namespace.counter_lengths ~= '' and 1 or 0}
end

return namespace.run(operations)
