-- The list methods of a dict from shared_dict(). The shared dict has them in C, where they count
-- their arguments and take only a string or a number as a key.
local arguments = require "resty.larder.arguments"
local c = require "resty.larder.c"
local zone = require "resty.larder.zone"

local OK, MISS, WRONG_TYPE = c.OK, c.MISS, c.WRONG_TYPE
local call, select, type = zone.call, select, type

local lists = {}

local function check_count(expected, seen)
    if seen ~= expected then
        error("expecting " .. expected .. " arguments, but only seen " .. seen, 3)
    end
end

local function check_key(method, key)
    if key ~= nil and type(key) ~= "string" and type(key) ~= "number" then
        error("bad argument #1 to '" .. method .. "' (string expected, got " .. type(key) .. ")", 3)
    end
    return arguments.key(key)
end

local function complaint(link, status)
    return status == WRONG_TYPE and "value not a list" or link:fail(status)
end

local function push(method, op)
    lists[method] = function(...)
        check_count(3, select("#", ...))
        local dict, given, value = ...
        local link = zone.link(dict)
        local key, err = check_key(method, given)
        if not key then
            return nil, err
        elseif type(value) ~= "string" and type(value) ~= "number" then
            return nil, "bad value type"
        end
        local text, flags = zone.give(value)
        local status = zone.change(link, op, flags, key, text)
        if status ~= OK then
            return nil, complaint(link, status)
        end
        return call.number
    end
end

local function pop(method, op)
    lists[method] = function(...)
        check_count(2, select("#", ...))
        local dict, given = ...
        local link = zone.link(dict)
        local key, err = check_key(method, given)
        if not key then
            return nil, err
        end
        local status = zone.change(link, op, 0, key, "")
        if status == c.SHORT_BUFFER then
            status = zone.with_room(zone.change, link, op, 0, key, "")
        end
        if status == OK then
            return (zone.value())
        elseif status == MISS then
            return nil
        end
        return nil, complaint(link, status)
    end
end

push("lpush", c.DICT_PUSH_FIRST)
push("rpush", c.DICT_PUSH_LAST)
pop("lpop", c.DICT_POP_FIRST)
pop("rpop", c.DICT_POP_LAST)

function lists.llen(...)
    check_count(2, select("#", ...))
    local dict, given = ...
    local link = zone.link(dict)
    local key, err = check_key("llen", given)
    if not key then
        return nil, err
    end
    local status = zone.read(link, key, 0)
    if status ~= OK and status ~= c.SHORT_BUFFER or call.ttl_ms <= 0 then
        return 0
    elseif call.type ~= c.DICT_LIST then
        return nil, "value not a list"
    end
    return call.number
end

return lists
