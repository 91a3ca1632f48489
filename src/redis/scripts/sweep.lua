-- Removing what is dead, a slice for each call, so that no call's time grows with the data.
--
-- A script may touch only the keys that its caller declares. So each call returns the names of the
-- next slice and a cursor, and the caller passes both to the next. The cursor is the whole state of
-- a sweep: a list of jobs. Any number of sweeps may run at once, and any may be dropped.
--
-- A call returns how many valid entries it killed, the names, and the cursor, which is "" at the end.
local namespace = require('namespace')
local changes = require('changes')
local tombstones = require('tombstones')
local entries = require('entries')
local counters = require('counters')

local META, _, _, MEMBERS, _, TOMBSTONES, COUNTERS, FLUSHES, BIRTHS = unpack(KEYS, 1, 9)
local FIRST_SUBJECT = 10
local call = redis.call

local ENTRIES_A_SLICE = 32
local NAMES_A_SLICE = 128 -- where each is only looked at, or taken out of a set
local WORK_A_SLICE = 192 -- an entry is 3, and 1 for each of its members
local CLAIM_MS = 1000

local sweep = {}

-- ---- Jobs: each step returns the names to look at, and whether the job is done ------------------

local steps = {}

local function names_of(members)
    local names = {}
    for i, member in ipairs(members) do
        names[i] = entries.name_of_member(member)
    end
    return names
end

local function rest_of_range(job)
    local from, to = entries.range_of(job.start)
    return job.last and '(' .. job.last or from, to
end

local function retire_tombstone(job)
    if tonumber(call('ZSCORE', TOMBSTONES, job.start)) ~= job.generation then
        return
    end
    call('ZREM', TOMBSTONES, job.start)
    tombstones.note_if_gone(TOMBSTONES, 'lengths')
    -- A host with release 1.0 knows no tombstones, and may have refilled from under this one.
    local is_flush = job.start:byte(1) == 0
    changes.append(is_flush and 'prefix' or 'tags', is_flush and job.start:sub(2) or job.start,
        'host', '', 'repeat', 1)
end

-- The members under one tombstone, in order.
function steps.range(job)
    local from, to = rest_of_range(job)
    local members = call('ZRANGEBYLEX', MEMBERS, from, to, 'LIMIT', 0, ENTRIES_A_SLICE)
    job.last = members[#members]
    if #members == 0 then
        retire_tombstone(job)
    end
    return names_of(members), #members == 0
end

-- Every counter, from the last rank down: a removal then moves none that is still to come past the
-- cursor, and a new counter moves them by at most one. This serves all the tombstones up to the job's.
function steps.counters(job)
    if job.rank == 0 then
        local trimmed = counters.trim(FLUSHES, job.generation, NAMES_A_SLICE)
        if tombstones.note_if_gone(FLUSHES, 'counter_lengths') then
            call('UNLINK', BIRTHS)
        end
        return {}, trimmed < NAMES_A_SLICE
            and counters.trim(BIRTHS, job.generation, NAMES_A_SLICE) < NAMES_A_SLICE
    end
    local top, dead = call('ZCARD', COUNTERS), {}
    if job.rank then
        top = math.min(top, job.rank + namespace.counters_made - job.made)
    end
    job.rank, job.made = math.max(top - NAMES_A_SLICE, 0), namespace.counters_made
    for _, name in ipairs(call('ZRANGE', COUNTERS, job.rank, top - 1)) do
        if counters.has_tombstone(name) then
            dead[#dead + 1] = name
        end
    end
    return dead, false
end

function steps.expired()
    local forgotten = entries.forget_expired(NAMES_A_SLICE)
    return {}, forgotten + counters.forget_expired(NAMES_A_SLICE - forgotten) < NAMES_A_SLICE
end

-- Members at random, to find those whose entries Redis has evicted. With `persists`, it goes on for
-- as long as a quarter of them are such.
function steps.sample(job)
    if job.members and not (job.persists and 4 * job.orphans >= #job.members) then
        return {}, true
    end
    job.members = call('ZRANDMEMBER', MEMBERS, 2 * ENTRIES_A_SLICE) or {}
    return names_of(job.members), #job.members == 0
end

-- ---- Looking at the names ---------------------------------------------------------------------

-- EXISTS does not count as use of a key.
local function forget_orphans(job)
    local orphans = {}
    for i, member in ipairs(job.members) do
        if call('EXISTS', KEYS[FIRST_SUBJECT + i - 1]) == 0 then
            orphans[#orphans + 1] = member
        end
    end
    entries.forget(orphans)
    job.orphans = #orphans
end

-- It may have been written again since it was named. Returns 1 if a tombstone alone had killed it.
local function reap_entry(entry, job)
    local has_members = entry.is_present and entries.has_its_members(entry)
    if has_members and not entries.has_tombstone(entry) then
        return 0
    end
    if not entry.is_present and job and job.start then
        entry.members[2] = job.start:match('^%Z*') .. entry.members[1]
    end
    entries.drop(entry)
    return has_members and 1 or 0
end

-- Returns how many it killed, and the names that it had no time for.
local function reap(job)
    local killed, work, left = 0, 0, {}
    for i = FIRST_SUBJECT, #KEYS do
        local name = namespace.name_of(KEYS[i])
        if work >= WORK_A_SLICE then
            left[#left + 1] = name
        elseif name:sub(1, 2) == 'c:' then
            counters.drop_if_dead(KEYS[i])
            work = work + 3
        else
            local entry = entries.find(KEYS[i])
            killed, work = killed + reap_entry(entry, job), work + 3 + #entry.members
        end
    end
    return killed, left
end

-- ---- Sweeps -----------------------------------------------------------------------------------

-- The relays leave the tombstones alone while someone is at work on the oldest.
local function claim(job)
    if job.is_relays or (job.start and call('ZRANGE', TOMBSTONES, 0, 0)[1] == job.start) then
        call('HSET', META, 'claimed', namespace.now_ms() + CLAIM_MS)
    end
end

function sweep.reply(killed, names, jobs)
    if jobs[1] then
        claim(jobs[1])
    end
    return {killed, names, jobs[1] and cmsgpack.pack(namespace.epoch, jobs) or ''}
end

function sweep.advance(killed, jobs)
    local names, is_done = {}, true
    -- A job that ends has done little, so a few share a call.
    for _ = 1, 4 do
        if jobs[1] and is_done then
            names, is_done = steps[jobs[1].kind](jobs[1])
            if is_done then
                table.remove(jobs, 1)
            end
        end
    end
    return sweep.reply(killed, names, jobs)
end

-- With `may_estimate`, once a single range is left it counts the members there, and ends.
function sweep.resume(cursor, may_estimate)
    local epoch, jobs = namespace.epoch, {}
    if cursor ~= '' then
        epoch, jobs = cmsgpack.unpack(cursor)
    end
    if epoch ~= namespace.epoch then
        return sweep.reply(0, {}, {})
    end
    namespace.ignore_memory_limit()
    local job = jobs[1]
    if job and job.members then
        forget_orphans(job)
        return sweep.advance(0, jobs)
    end
    local killed, left = reap(job)
    if #left > 0 then
        return sweep.reply(killed, left, jobs)
    end
    -- Release 1.0's ACL rule does not allow ZLEXCOUNT, and then the count takes the whole sweep.
    local rest = may_estimate == '1' and #jobs == 1 and job.start
        and redis.pcall('ZLEXCOUNT', MEMBERS, rest_of_range(job))
    return type(rest) == 'number' and sweep.reply(killed + rest, {}, {}) or sweep.advance(killed, jobs)
end

-- The jobs that callers have left, unless another relay has taken them.
function sweep.abandoned_jobs()
    local jobs = {}
    if namespace.lengths .. namespace.counter_lengths == ''
        or tonumber(call('HGET', META, 'claimed') or 0) > namespace.now_ms() then
        return jobs
    end
    local oldest = namespace.lengths ~= '' and call('ZRANGE', TOMBSTONES, 0, 31, 'WITHSCORES') or {}
    for i = 1, #oldest, 2 do
        jobs[#jobs + 1] =
            {kind = 'range', start = oldest[i], generation = tonumber(oldest[i + 1]), is_relays = true}
    end
    if namespace.counter_lengths ~= '' then
        jobs[#jobs + 1] = {kind = 'counters', generation = namespace.generation, is_relays = true}
    end
    return jobs
end

return sweep
