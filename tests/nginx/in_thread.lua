-- What the tests run by ngx.run_worker_thread.
local in_thread = {}

function in_thread.use(name, step)
    local dict = ngx.shared[name]
    dict:rpush("queue", dict:get("given"))
    return dict:incr("count", step, 0), dict:ttl("given"), #dict:get_keys(), ngx.shared.absent == nil
end

return in_thread
