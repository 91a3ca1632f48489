-- A timer that runs only while it has work, so that an idle worker never wakes for this module.
local ticker = {}
ticker.__index = ticker

-- nginx drops a timer without a word to us when too many are running.
local LOST_AFTER = 1

-- `work` returns true to be called again.
function ticker.new(interval, work)
    return setmetatable({interval = interval, work = work, due = -math.huge}, ticker)
end

local function tick(premature, self)
    self.due = -math.huge
    if not premature and self.work() then
        self:arm()
    end
end

-- ngx.timer.at, but false in the phases where that would raise an error, and in a thread.
function ticker.at(...)
    local phase = ngx.get_phase and ngx.get_phase() or "init"
    return phase ~= "init" and phase ~= "exit_worker" and ngx.timer.at(...)
end

function ticker:arm()
    local now = ngx.now and ngx.now() or -math.huge
    if now > self.due + LOST_AFTER and ticker.at(self.interval, tick, self) then
        self.due = now + self.interval
    end
end

return ticker
