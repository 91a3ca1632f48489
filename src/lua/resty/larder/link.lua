-- One handle, and whether its primary answers.
--
-- A call to the primary blocks the whole worker. So the first that gets no answer begins an outage,
-- during which every other fails at once. A no-wait write, which blocks nothing, finds out when the
-- outage is over.
local ffi = require "ffi"
local c = require "resty.larder.c"
local ticker = require "resty.larder.ticker"

local lib = c.lib

local link = {}
link.__index = link

local PROBE_INTERVAL = 0.02

-- Opening has no form that does not wait, so a primary that is stopped is tried seldom.
local REOPEN_AFTER_TIMEOUTS = 25

-- One retry gets past a primary that died in mid-call. More would shorten each, and a retry's new
-- connection abandons the loads of the old one.
local ATTEMPTS = 2

local OUTAGES = {
    [c.NO_PRIMARY] = "no primary",
    [c.TIMEOUT] = "timeout",
    [c.UNCERTAIN] = "uncertain",
    [c.DENIED] = "denied",
    [c.BUSY] = "too many workers",
}

local REFUSALS = {
    [c.MISS] = "not found",
    [c.EXISTS] = "exists",
    [c.CHANGED] = "changed",
    [c.NO_MEMORY] = "no memory",
    [c.FULL] = "no memory",
}

-- An invalidation is never buffered, and one of no tags changes nothing.
local probe = ffi.new("larder_write", {op = c.OP_INVALIDATE})
probe.context = probe
local completion = ffi.new("larder_completion")
local count = ffi.new("size_t[1]")
local opened = ffi.new("larder *[1]")

function link.now()
    ngx.update_time()
    return ngx.now()
end

ffi.cdef 'double larder_lua_now(void) __asm__("ngx_http_lua_ffi_now");'

-- A thread of ngx.run_worker_thread has neither ngx.now nor ngx.log.
link.cached_now = ngx.now or function()
    return ffi.C.larder_lua_now()
end

function link:log(level, ...)
    if ngx.log then
        ngx.log(level, 'larder "', self.name, '": ', ...)
    end
end

local OPEN_REMEDY = "; start the primary with --group and the workers' group, in a directory that they can reach"
local DICT_REMEDY = '; put the "user" directive before the http block, or give the workers\' "group"'

function link:sentence()
    local sentence = ffi.string(lib.larder_errmsg(self.handle))
    return sentence:find("Permission denied", 1, true) and sentence .. self.remedy or sentence
end

local function attach(self)
    local options = ffi.new("larder_options", {
        ns = self.name,
        timeout_ms = self.timeout_ms,
        attempts = ATTEMPTS,
        flags = c.OPEN_WITHDRAW_ON_TIMEOUT + c.OPEN_CHECK_OWNER,
        trusted_user = self.trusted_user,
        writes = self.writes,
    })
    local status = lib.larder_open(self.dir, options, opened)
    if status == c.OK then
        self.handle = ffi.gc(opened[0], lib.larder_close)
    else
        local timeouts = status == c.TIMEOUT and REOPEN_AFTER_TIMEOUTS or 0
        self.attach_at = link.now() + PROBE_INTERVAL + timeouts * self.timeout_ms / 1000
    end
    return status
end

-- The probe's outcome, or nil while it has none. One from before a fork is the parent's.
local function probe_status(self)
    local pid = ngx.worker.pid()
    if self.prober ~= pid then
        if lib.larder_submit(self.handle, probe, 1, c.SUBMIT_NONBLOCK, nil) ~= c.OK then
            return nil
        end
        self.prober = pid
    end
    if lib.larder_poll(self.handle, completion, 1, count) ~= c.OK or count[0] == 0 then
        return nil
    end
    self.prober = nil
    return completion.status
end

local function look_for_primary(self)
    local status
    if self.handle then
        status = self:probe()
    elseif ngx.now() >= self.attach_at then
        status = attach(self)
        if status ~= c.OK and status ~= self.attach_status then
            self:log(ngx.ERR, self:sentence())
        end
        self.attach_status = status
    end
    if status == c.OK then
        self.trouble = nil
        self:log(ngx.NOTICE, "the primary is answering")
    elseif status then
        self.trouble = status ~= c.UNCERTAIN and OUTAGES[status] or self.trouble
    end
    return self.trouble
end

-- Why the primary is not to be asked now, or nil.
function link:outage()
    if self.trouble and look_for_primary(self) then
        self.ticker:arm()
    end
    return self.trouble
end

function link:begin_outage(trouble, sentence)
    if not self.trouble then
        self:log(ngx.ERR, sentence, "; calls that need it fail at once until the primary answers")
    end
    -- Only the write that met it is in doubt.
    self.trouble = trouble == "uncertain" and "timeout" or trouble
    self.ticker:arm()
end

-- The error string for a status that the handle has just returned.
function link:fail(status)
    local trouble = OUTAGES[status]
    if trouble then
        self:begin_outage(trouble, self:sentence())
    end
    return trouble or REFUSALS[status] or self:sentence()
end

-- The steps of a fetch carry on without the primary, and do not say so. Only their time shows it.
function link:note_wait(began)
    if (link.now() - began) * 1000 >= self.timeout_ms - 1 then
        self:begin_outage("timeout", "the primary did not answer in time")
    end
end

-- The handle to read with, or nil and the reason that there has never been one.
function link:reader()
    if not self.handle and self:outage() then
        return nil, self.trouble
    end
    return self.handle
end

-- The handle to write with, or nil and the outage.
function link:writer()
    if self.trouble and self:outage() then
        return nil, self.trouble
    end
    return self.handle
end

local function new(self)
    self.ticker = ticker.new(PROBE_INTERVAL, function()
        return self.handle and self.trouble and look_for_primary(self)
    end)
    return setmetatable(self, link)
end

-- For a dict from shared_dict(), whose writes go on in an outage. `ask` gives the primary's status,
-- and must leave no request waiting, as that would keep writes out of the buffer.
function link.over(handle, name, timeout_ms, ask)
    return new {handle = handle, name = name, timeout_ms = timeout_ms, probe = ask, remedy = DICT_REMEDY}
end

-- A cache that is down must not keep nginx from starting, so only a lasting failure is returned.
function link.open(settings)
    local self = new(settings)
    self.ns, self.probe, self.remedy = self.name, probe_status, OPEN_REMEDY
    local status = attach(self)
    if status == c.NO_PRIMARY or status == c.TIMEOUT then
        self.attach_status = status
        self:fail(status)
    elseif status ~= c.OK then
        return nil, self:sentence()
    end
    return self
end

return link
