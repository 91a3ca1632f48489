local harness = require "harness"

local expect, expect_error = harness.expect, harness.expect_error

local cases = {}

local function brief(admitted, decision)
    return admitted, decision.remaining
end

function cases.each_algorithm_admits_its_limit_and_says_when_to_retry(dict)
    for _, algorithm in ipairs {"fixed", "sliding", "gcra"} do
        local limiter = dict:limiter("3/1h", {algorithm = algorithm})
        expect("true, 2", brief(limiter:take("k")))
        expect("false, 2", brief(limiter:take("k", 3)))
        expect("true, 0", brief(limiter:take("k", 2)))
        local admitted, decision = limiter:take("k")
        expect("false, 3, nil", admitted, decision.limit, decision.outage)
        assert(decision.retry_after > 1000 and decision.reset_after >= decision.retry_after)
        expect("true, 2", brief(limiter:take("another")))
    end
end

function cases.a_burst_is_the_limit_of_gcra(dict)
    local _, decision = dict:limiter("1/1h", {algorithm = "gcra", burst = 4}):take("k")
    expect("4, 3, 0", decision.limit, decision.remaining, decision.retry_after)
end

function cases.peek_takes_nothing_and_reset_gives_everything_back(dict)
    local limiter = dict:limiter("1/1h")
    expect("true, 1", brief(limiter:peek("k")))
    limiter:take("k")
    expect("false, 0", brief(limiter:peek("k")))
    expect("true, true", limiter:reset("k"), limiter:reset("k"))
    expect("true, 0", brief(limiter:take("k")))
end

function cases.an_idempotency_key_pays_once(dict)
    local limiter = dict:limiter("1/1h")
    expect("true, true, false", limiter:take("k", 1, "a"), limiter:take("k", 1, "a"), (limiter:take("k", 1, "b")))
end

function cases.both_workers_together_admit_no_more_than_the_limit()
    for _, batch in ipairs {1, 10} do
        local first, second = harness.in_both_workers(([[
            local limiter, admitted = open("together"):limiter("300/1h", {batch = %d}), 0
            for _ = 1, 400 do
                admitted = admitted + (limiter:take("key %d") and 1 or 0)
            end
            return admitted
        ]]):format(batch, batch))
        expect("300", first + second)
    end
end

function cases.bad_arguments_are_named(dict)
    expect_error("fast", dict.limiter, dict, "fast")
    expect_error('bad "rate"', dict.limiter, dict, 100)
    expect_error("burst", dict.limiter, dict, "1/1s", {burst = 5})
    for name, value in pairs {algorithm = "leaky", on_outage = "open", burst = 0.5, batch = -1} do
        expect_error('bad "' .. name .. '"', dict.limiter, dict, "1/1s", {[name] = value})
    end

    local limiter = dict:limiter("2/1h")
    expect('nil, "nil key"', limiter:take(nil))
    expect('nil, "bad cost"', limiter:take("k", 0))
    expect('nil, "bad idempotency key"', limiter:take("k", 1, 5))
    local admitted, err = limiter:take("k", 3)
    assert(admitted == nil and err:find("cost"), err)
end

return cases
