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

-- Does nothing in the master or in a worker that is exiting, which have no timers.
function ticker:arm()
    local now = ngx.now()
    if now > self.due + LOST_AFTER and ngx.get_phase() ~= "init" and
        ngx.timer.at(self.interval, tick, self) then
        self.due = now + self.interval
    end
end

return ticker
