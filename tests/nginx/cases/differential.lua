-- The same calls, bad ones included, on a real shared dict and on Larder.
local show = require("harness").show

local cases = {}

local NIL = {}
local TABLE_KEY = setmetatable({}, {__tostring = function() return "a" end})

local KEYS = {"a", "b", "c", "d", "a\0b", 7, "7", 1.5, true, false, TABLE_KEY, ("k"):rep(65535)}
local BAD_KEYS = {NIL, "", ("k"):rep(65536)}
local VALUES = {
    "", "text", "5", "-0", "1.5", "true", "nan", " 7", "\0\255", ("v"):rep(5000), true, false, NIL,
    0, -1 / math.huge, 1, -17, 0.1, 1 / 3, 1e15, 2 ^ 52, 2 ^ 53, -2 ^ 63, 2 ^ 63, 1e300, 5e-324,
    -1.7976931348623157e308, math.huge, -math.huge, 0 / 0,
}
local STEPS = {1, 1, 1, -1, 0, -1 / math.huge, 42, 0.5, -0.5, 0.1, "3", "0x10", 2 ^ 52, 1e300}
local TIMES = {NIL, NIL, false, 0, 0.0004, 1000, 2000.5, 30000, math.huge}
local FLAGS = {
    NIL, NIL, NIL, false, true, 0, 1, 2.9, 65535, 65536, 0x6c6e0001, 0x6c740000, 2 ^ 31 - 1, -1, -2 ^ 31,
}
local NONSENSE = {NIL, -1, "x", "3000", {}, print}

local function draw(list)
    local item = list[math.random(#list)]
    if item ~= NIL then
        return item
    end
    return nil
end

local function mostly(good, bad)
    return draw(math.random(25) > 1 and good or bad or NONSENSE)
end

local function store_arguments()
    return mostly(KEYS, BAD_KEYS), mostly(VALUES), mostly(TIMES), mostly(FLAGS)
end

local function key_argument()
    return mostly(KEYS, BAD_KEYS)
end

local function incr_arguments()
    if math.random(2) == 1 then
        return key_argument(), mostly(STEPS)
    end
    return key_argument(), mostly(STEPS), mostly(STEPS), mostly(TIMES)
end

local CALLS = {
    {"get", key_argument}, {"get", key_argument}, {"get_stale", key_argument},
    {"ttl", key_argument}, {"delete", key_argument},
    {"set", store_arguments}, {"safe_set", store_arguments}, {"replace", store_arguments},
    {"add", store_arguments}, {"safe_add", store_arguments},
    {"incr", incr_arguments}, {"incr", incr_arguments}, {"incr", incr_arguments},
    {"expire", function() return key_argument(), mostly(TIMES) end},
}

-- An error's position differs, as do the names of locals in the interpreter's own complaints.
local function outcome(method, succeeded, first, ...)
    if not succeeded then
        local complaint = first:gsub("^.-%.lua:%d+: ", ""):gsub("on local '.-'", "on a local")
            :gsub("^bad argument #%d to '.-'", "bad argument")
        return "error: " .. (complaint:match "cannot convert '%a+'" or complaint)
    elseif method == "ttl" and first == -0.005 then
        -- The shared dict takes that many milliseconds for its own code for a miss.
        return show(nil, "not found")
    elseif method == "ttl" and first then
        -- Only a dict from shared_dict() goes by nginx's clock.
        return show(ngx.shared.twin and first or math.ceil(first / 500 - 0.01), ...)
    elseif method == "get_keys" then
        table.sort(first)
        return show(unpack(first))
    end
    return show(first, ...)
end

local function compare(dict, method, ...)
    local real = ngx.shared.real
    local expected = outcome(method, pcall(real[method], real, ...))
    local got = outcome(method, pcall(dict[method], dict, ...))
    if got ~= expected then
        error(("%s(%.99s) gave %.99s, not %.99s"):format(method, show(...), got, expected), 0)
    end
end

function cases.a_seeded_sequence_of_calls_has_the_same_outcomes(dict)
    math.randomseed(9)
    for _ = 1, 30 do
        for _ = 1, 500 do
            local call = draw(CALLS)
            compare(dict, call[1], call[2]())
        end
        compare(dict, "get_keys")
        compare(dict, "flush_all")
        ngx.shared.real:flush_expired()
        dict:flush_expired()
    end
end

-- Only a dict from shared_dict() has lists, and keeps what has expired.
local LIST_KEYS = {"a", "b", "c", "list", 7, 1.5}

-- Releases of the shared dict disagree about the very millisecond of expiry. So calls are made in
-- even milliseconds, with odd lifetimes.
local BRIEF_TIMES = {NIL, 0, 0.001, 0.001, 0.003, 0.0055, 1e9}

local function await_even_millisecond()
    repeat
        ngx.sleep(0.001)
    until math.floor(ngx.now() * 1000 + 0.5) % 2 == 0
end

local function push_arguments()
    return mostly(LIST_KEYS), mostly(VALUES)
end

local function list_argument()
    return mostly(LIST_KEYS, math.random(2) == 1 and BAD_KEYS or nil)
end

local function brief_arguments()
    return draw(LIST_KEYS), draw(VALUES), draw(BRIEF_TIMES), draw(FLAGS), draw {NIL, NIL, 5, "", true, {}}
end

local EXACT_CALLS = {
    {"lpush", push_arguments}, {"rpush", push_arguments}, {"rpush", push_arguments},
    {"lpop", list_argument}, {"rpop", list_argument}, {"llen", list_argument},
    {"get", list_argument}, {"get_stale", list_argument}, {"ttl", list_argument}, {"delete", list_argument},
    {"set", brief_arguments}, {"add", brief_arguments}, {"replace", brief_arguments},
    {"incr", function() return draw(LIST_KEYS), draw(STEPS), draw(STEPS), draw(BRIEF_TIMES) end},
    {"expire", function() return draw(LIST_KEYS), draw(BRIEF_TIMES) end},
    {"get_keys", function() end},
}

local function lists_and_expiry(dict)
    -- The shared dict frees expired entries from its oldest on, so the oldest is one that stays.
    compare(dict, "set", "anchor", 1)
    math.randomseed(17)
    for round = 1, 300 do
        await_even_millisecond()
        for _ = 1, 25 do
            local call = draw(EXACT_CALLS)
            compare(dict, call[1], call[2]())
        end
        if round % 10 == 0 then
            compare(dict, "flush_expired")
        end
    end
    for _, method in ipairs {"lpush", "lpop", "llen", "get_keys", "flush_expired"} do
        compare(dict, method)
        compare(dict, method, "a", "b", "c")
    end
    ngx.shared.real:flush_all()
    ngx.shared.real:flush_expired()
end

if ngx.shared.twin then
    cases.lists_and_expiry_have_the_same_outcomes = lists_and_expiry
end

function cases.every_value_keeps_its_type_with_every_flag(dict)
    for _, value in ipairs(VALUES) do
        for _, flags in ipairs(FLAGS) do
            if value ~= NIL and flags ~= NIL then
                compare(dict, "set", "k", value, 0, flags)
                compare(dict, "get", "k")
                for _, step in ipairs {1, 0.5} do
                    compare(dict, "incr", "k", step)
                    compare(dict, "get", "k")
                end
            end
        end
    end
    compare(dict, "delete", "k")
end

function cases.a_call_with_a_dot_raises_the_same_error(dict)
    for _, call in ipairs(CALLS) do
        local method = call[1]
        assert(outcome(method, pcall(dict[method], "key")) ==
                   outcome(method, pcall(ngx.shared.real[method], "key")), method)
    end
end

function cases.every_method_is_there(dict)
    for name, method in pairs(getmetatable(ngx.shared.real).__index) do
        assert(type(method) ~= "function" or dict[name], name)
    end
end

return cases
