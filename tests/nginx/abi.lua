-- Writes C that compiles only if the module's FFI declarations agree with the real headers.
local ffi = require "ffi"
local c = require "resty.larder.c"

local function source_of(module)
    local file = assert(io.open(assert(package.searchpath(module, package.path))))
    local text = file:read "*a"
    file:close()
    return text
end

return function()
    local lines = {}
    for _, header in ipairs {"dict", "fetch", "limit", "meter", "nowait"} do
        lines[#lines + 1] = "#include <larder/" .. header .. ".h>"
    end
    local function claim(expression, value)
        lines[#lines + 1] = ('_Static_assert((%s) == %s, "");'):format(expression, tostring(value))
    end

    local declarations = source_of("resty.larder.c"):match "ffi%.cdef %[%[(.-)/%* Under"
    for body, name in declarations:gmatch "typedef struct (%b{}) ([%w_]+);" do
        claim("sizeof(" .. name .. ")", ffi.sizeof(name))
        for field in body:gsub("%b[]", ""):gmatch "([%w_]+)[,;]" do
            if field ~= "unused" and field ~= "reserved" then
                claim("offsetof(" .. name .. ", " .. field .. ")", ffi.offsetof(name, field))
            end
        end
    end
    for name, value in pairs(c) do
        if name ~= "lib" then
            claim("LARDER_" .. name, value)
        end
    end
    claim("sizeof(larder_status)", ffi.sizeof "larder_status")

    -- A prototype that is declared again must be compatible with the first.
    lines[#lines + 1] = declarations:match ".*} [%w_]+;(.*)"
    return table.concat(lines, "\n")
end
