-- What the tests inside nginx share.
local larder = require "resty.larder"

local harness = {}

local board = ngx.shared.board

-- The long timeout keeps a busy machine from looking like an outage.
function harness.open(name)
    return assert(larder.open(name, {dir = ngx.config.prefix() .. "cache", timeout = 20}))
end

-- Every value with its type, so that 1 and "1", or nil and nothing, look different.
function harness.show(...)
    local parts = {}
    for i = 1, select("#", ...) do
        local value = select(i, ...)
        if type(value) == "string" then
            parts[i] = '"' .. value .. '"'
        else
            parts[i] = type(value) == "number" and ("%.17g"):format(value) or tostring(value)
        end
    end
    return table.concat(parts, ", ")
end

-- expect('1, "one"', f()) passes if f() returns exactly those.
function harness.expect(expected, ...)
    local shown = harness.show(...)
    if shown ~= expected then
        error("expected " .. expected .. " but got " .. shown:sub(1, 300), 2)
    end
end

function harness.expect_error(part, ...)
    local succeeded, err = pcall(...)
    if succeeded or not err:find(part, 1, true) then
        error("expected an error with " .. part .. " but got " .. tostring(err), 2)
    end
end

-- The bound only keeps a failure from hanging. It is well under a load's lease.
function harness.eventually(condition)
    local deadline = ngx.now() + 20
    while not condition() do
        if ngx.now() > deadline then
            error("never became true", 2)
        end
        ngx.sleep(0.002)
    end
    return true
end

function harness.evaluate(source)
    local scope = setmetatable({pages = ngx.shared.pages, board = board}, {
        __index = function(_, name)
            return harness[name] or _G[name]
        end,
    })
    return harness.show(setfenv(assert(loadstring(source)), scope)())
end

function harness.in_master()
    assert(ngx.shared.pages:fetch("phase", ngx.get_phase))
    assert(ngx.shared.pages:incr("from the master", 0.5, 1))
end

-- What init_by_lua declares beside the example's dict.
function harness.declare()
    larder.shared_dict("tiny", "12k", {dir = "cache", timeout = 20})
    larder.shared_dict("small", "1m", {dir = "cache", timeout = 20})
    larder.shared_dict("twin", "8m", {dir = "cache", timeout = 20})
    larder.shared_dict("lasting", "1m", {dir = "cache", timeout = 20, persist = true})
end

-- ---- Running in both workers --------------------------------------------------------------------

function harness.serve_jobs()
    local id = ngx.worker.id()
    assert(ngx.timer.every(0.005, function()
        local job = not ngx.worker.exiting() and board:lpop("jobs of " .. id)
        if job then
            board:rpush("results of " .. id, (select(2, pcall(harness.evaluate, job))))
        end
    end))
end

-- Evaluates the source in both at once, and returns what each showed.
function harness.in_both_workers(source)
    board:rpush("jobs of 0", source)
    board:rpush("jobs of 1", source)
    harness.eventually(function()
        return board:llen("results of 0") > 0 and board:llen("results of 1") > 0
    end)
    return board:lpop("results of 0"), board:lpop("results of 1")
end

-- ---- Running a file of cases --------------------------------------------------------------------

-- Each case gets a line of output, and a namespace of its own; or that dict, emptied.
function harness.run(file, dict)
    local cases, names = require("cases." .. file), {}
    for name in pairs(cases) do
        names[#names + 1] = name
    end
    table.sort(names)
    for _, name in ipairs(names) do
        if dict then
            dict:flush_all()
            dict:flush_expired()
        end
        local passed, err = pcall(cases[name], dict or harness.open(name))
        ngx.say(passed and "ok " or "FAILED ", file, ": ", name, passed and "" or ": " .. tostring(err))
    end
    return #names
end

return harness
