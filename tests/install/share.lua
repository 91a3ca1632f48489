-- share.c, for the installed resty.larder.
local key_to_print, key_to_store, value = ...

local cache = assert(require("resty.larder").open("default"))
io.stdout:write(assert(cache:get(key_to_print)), "\n")
assert(cache:set(key_to_store, value))
os.exit(0)
