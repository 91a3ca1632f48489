-- A tombstone kills everything older that it names, at once, however much that is. It stays until a
-- sweep has removed all of that.
--
-- Each takes the namespace's next generation, which is its score in a sorted set. A field of META
-- lists the lengths of the prefixes in that set, as ",3,12,", and is empty when the set is.
local namespace = require('namespace')

local call = redis.call

local tombstones = {}

-- `prefix_len` is nil for a tag. Returns the generation.
function tombstones.add(set, field, name, prefix_len)
    local lengths = namespace[field]
    if lengths == '' then
        call('UNLINK', set)
        lengths = ','
    end
    if prefix_len and not lengths:find(',' .. prefix_len .. ',', 1, true) then
        lengths = lengths .. prefix_len .. ','
    end
    namespace.set(field, lengths)
    namespace.set('generation', namespace.generation + 1)
    call('ZADD', set, namespace.generation, name)
    return namespace.generation
end

-- The newest generation among the tombstones that are `head` and then a prefix of `key`, or 0.
function tombstones.newest_on_prefix(set, field, head, key)
    local newest = 0
    for length in namespace[field]:gmatch('%d+') do
        if tonumber(length) <= #key then
            newest = math.max(newest, call('ZSCORE', set, head .. key:sub(1, length)) or 0)
        end
    end
    return newest
end

-- After removing some. Returns whether none is left.
function tombstones.note_if_gone(set, field)
    local is_gone = call('EXISTS', set) == 0
    if is_gone then
        namespace.set(field, '')
    end
    return is_gone
end

return tombstones
