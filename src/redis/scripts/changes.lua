-- A namespace's changes: the stream that the hosts read, and the stamps that refuse slow loads.
--
-- Changes are numbered, and their ids in LOG are EPOCH-NUMBER. STAMPS has the number of the latest
-- change to each recent key and tag. Its member "" is the watermark, below which nothing is known,
-- as -1 - watermark so that it sorts first.
local namespace = require('namespace')

local LOG, STAMPS = KEYS[2], KEYS[3]
local call = redis.call

-- After the stream's length has been lowered, each change trims this many more.
local TRIMMED_AT_ONCE = 128

local changes = {}

-- `kind` is "k" for a key or "t" for a tag.
function changes.stamp_of(kind, name)
    return #name <= 40 and kind .. name or kind:upper() .. redis.sha1hex(name)
end

function changes.watermark()
    local score = call('ZSCORE', STAMPS, '')
    if not score then
        redis.pcall('ZADD', STAMPS, -1 - namespace.number, '')
    end
    return score and -1 - score or namespace.number
end

-- The id of the oldest change that the stream has, or "".
function changes.oldest()
    local first = call('XRANGE', LOG, '-', '+', 'COUNT', 1)[1]
    return first and first[1] or ''
end

local function length_to_keep()
    if namespace.stream_length == ARGV[5] then
        return ARGV[5]
    end
    local oldest = tonumber(changes.oldest():match('%-(%d+)')) or namespace.number
    local length = math.max(tonumber(ARGV[5]), namespace.number - oldest - TRIMMED_AT_ONCE)
    namespace.set('stream_length', namespace.whole(length))
    return namespace.stream_length
end

function changes.append(...)
    namespace.set('number', namespace.number + 1)
    local id = namespace.epoch .. '-' .. namespace.whole(namespace.number)
    call('XADD', LOG, 'MAXLEN', length_to_keep(), id, ...)
end

-- With no stamps, the change overtakes every load.
function changes.publish(kind, subject, stamps)
    changes.append(kind, subject, 'host', ARGV[4])
    for _, stamp in ipairs(stamps) do
        call('ZADD', STAMPS, namespace.number, stamp)
    end
    if #stamps == 0 then
        call('ZADD', STAMPS, -1 - namespace.number, '')
    end
    local excess = math.min(call('ZCARD', STAMPS) - 1 - ARGV[5], #stamps + TRIMMED_AT_ONCE)
    if excess > 0 then
        local least = changes.watermark()
        least = math.max(least, call('ZRANGE', STAMPS, excess, excess, 'WITHSCORES')[2])
        call('ZREMRANGEBYRANK', STAMPS, 1, excess)
        call('ZADD', STAMPS, -1 - least, '')
    end
end

function changes.publish_key(key)
    changes.publish('key', key, {changes.stamp_of('k', key)})
end

-- Whether the key or one of the tags may have changed since that ticket.
function changes.have_overtaken(key, tags, epoch, number)
    if epoch ~= namespace.epoch or number < changes.watermark() then
        return true
    end
    if number == namespace.number then
        return false
    end
    local stamps = {changes.stamp_of('k', key)}
    for i, tag in ipairs(tags) do
        stamps[i + 1] = changes.stamp_of('t', tag)
    end
    for _, score in ipairs(call('ZMSCORE', STAMPS, unpack(stamps))) do
        if score and tonumber(score) > number then
            return true
        end
    end
    return false
end

return changes
