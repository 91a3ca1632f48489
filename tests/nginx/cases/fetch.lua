local harness = require "harness"
local semaphore = require "ngx.semaphore"

local expect, expect_error, eventually = harness.expect, harness.expect_error, harness.eventually
local show, spawn = harness.show, ngx.thread.spawn

local cases = {}

local function gives(...)
    local answer = {n = select("#", ...), ...}
    return function()
        return unpack(answer, 1, answer.n)
    end
end

local function unwanted()
    error("the loader ran")
end

-- A loader that yields until gate.open() gives it its answer.
local function make_gate()
    local gate, opened = {calls = 0}, semaphore.new()
    function gate.loader()
        gate.calls = gate.calls + 1
        assert(opened:wait(20))
        return gate.answer()
    end
    function gate.open(...)
        gate.answer = gives(...)
        opened:post(100)
    end
    return gate
end

local function start(dict, loader, options)
    return spawn(function()
        return show(dict:fetch("k", loader, options))
    end)
end

local function outcome(thread)
    return select(2, ngx.thread.wait(thread))
end

local function make_stale(dict, options)
    dict:fetch("k", gives("old", nil, {ttl = 0.001}), options)
    eventually(function() return select(3, dict:get_stale("k")) end)
end

-- Fails, long before the lease would end, if the key's load is still held.
local function assert_taken_over(dict)
    expect('"new", nil, "miss"', dict:fetch("k", gives "new", {wait = 15}))
end

function cases.a_miss_runs_the_loader_with_its_arguments_and_a_hit_does_not(dict)
    expect([[""k", nil, 2", nil, "miss"]], dict:fetch("k", show, {ttl = 1000}, nil, 2))
    expect([[""k", nil, 2", nil, "hit"]], dict:fetch("k", unwanted))
    assert(dict:ttl("k") > 900)
end

function cases.values_keep_their_types_through_fetch_get_and_set(dict)
    for key, value in ipairs {"5", 5, 0.1, false, true, "false", "", ("v"):rep(9000)} do
        expect(show(value, nil, "miss"), dict:fetch(key, gives(value), {ttl = 1e9}))
        expect(show(value, nil, "hit"), dict:fetch(key, unwanted))
        expect(show(value), dict:get(key))
        dict:set(key, value, 0, -1)
        expect(show(value, nil, "hit"), dict:fetch(key, unwanted, {stale_while_revalidate = 1}))
    end
end

function cases.a_loader_can_make_a_subrequest(dict)
    expect('"from a subrequest", nil, "miss"', dict:fetch("k", function()
        return ngx.location.capture("/origin").body
    end))
end

function cases.a_loader_can_add_tags_set_the_ttl_or_store_nothing(dict)
    for _, tag in ipairs {"the call's", "the loader's"} do
        local loader = gives(1, nil, {tags = "the loader's", ttl = 1000})
        expect('1, nil, "miss"', dict:fetch("k", loader, {tags = {"the call's"}, ttl = 5}))
        assert(dict:ttl("k") > 900)
        dict:invalidate(tag)
    end
    expect('2, nil, "miss"', dict:fetch("k", gives(2, nil, {store = false})))
    expect("nil", dict:get("k"))
end

function cases.requests_of_one_worker_share_a_load_and_yield_meanwhile(dict)
    local gate, threads = make_gate(), {}
    for i = 1, 50 do
        threads[i] = start(dict, gate.loader)
    end
    ngx.sleep(0.01)
    gate.open("v")
    for i, thread in ipairs(threads) do
        assert(outcome(thread) == show("v", nil, i == 1 and "miss" or "hit"))
    end
    expect("1", gate.calls)
end

function cases.both_workers_share_a_load()
    local first, second = harness.in_both_workers [[
        board:incr("fetchers", 1, 0)
        return (open("sharing"):fetch("k", function()
            eventually(function() return board:get("fetchers") == 2 end)
            ngx.sleep(0.01)
            return board:incr("loads", 1, 0)
        end))
    ]]
    expect('"1", "1"', first, second)
end

function cases.waiters_share_a_failure(dict)
    local gate = make_gate()
    local leader, waiter = start(dict, gate.loader, {error_ttl = 60}), start(dict, unwanted)
    gate.open(nil, "it broke")
    assert(outcome(leader) == 'nil, "it broke"' and outcome(waiter) == 'nil, "it broke"')
end

function cases.a_not_found_is_remembered_but_is_no_value(dict)
    expect('nil, nil, "miss"', dict:fetch("k", gives(), {not_found_ttl = 60}))
    expect('nil, nil, "hit"', dict:fetch("k", unwanted))
    expect("nil", dict:get("k"))
    dict:delete("k")
    expect('nil, nil, "miss"', dict:fetch("k", gives(), {not_found_ttl = 0}))
    expect('nil, "not found"', dict:ttl("k"))
end

function cases.a_not_found_that_is_being_replaced_is_never_an_empty_string(dict)
    local values = require "resty.larder.values"
    for _, method in ipairs {"get", "get_stale", "get_versioned"} do
        dict:fetch(method, gives(), {not_found_ttl = 60})
        local is_fetched = values.is_fetched
        -- Stands for another worker's write, just after the first read.
        function values.is_fetched()
            values.is_fetched = is_fetched
            dict:set(method, "v")
            return true
        end
        local value = dict[method](dict, method)
        values.is_fetched = is_fetched
        assert(value == nil or value == "v", show(value))
    end
end

function cases.a_ttl_under_a_millisecond_does_not_mean_never(dict)
    dict:fetch("call", gives(1), {ttl = 0.0001})
    dict:fetch("loader", gives(1, nil, {ttl = 0.0001}))
    assert(dict:ttl("call") ~= 0 and dict:ttl("loader") ~= 0)
end

function cases.a_result_is_not_stored_over_a_change_made_during_its_load(dict)
    for _, change in ipairs {{"invalidate", "t"}, {"delete", "k"}, {"flush_all"}} do
        local gate = make_gate()
        local leader = start(dict, gate.loader, {tags = "t"})
        dict[change[1]](dict, change[2])
        gate.open("old")
        assert(outcome(leader) == '"old", nil, "miss"')
        expect("nil", dict:get("k"))
    end
end

function cases.a_stale_value_is_served_while_one_timer_refreshes_it(dict)
    local gate, options = make_gate(), {ttl = 1000, stale_while_revalidate = 1000}
    make_stale(dict, options)
    for _ = 1, 3 do
        expect('"old", nil, "stale"', dict:fetch("k", gate.loader, options))
        ngx.sleep(0.001)
    end
    gate.open("new")
    eventually(function() return dict:get("k") == "new" end)
    expect('1, "new", nil, false', gate.calls, dict:get_stale("k"))
end

function cases.a_failed_refresh_leaves_the_stale_value(dict)
    local options, phase = {stale_while_revalidate = 1000}, nil
    make_stale(dict, options)
    dict:fetch("k", function()
        phase = ngx.get_phase()
        error("this refresh fails on purpose")
    end, options)
    eventually(function() return phase end)
    expect('"timer", "old"', phase, dict:get("k"))
end

function cases.a_stale_value_is_served_on_an_error_only_if_asked(dict)
    local options = {stale_if_error = 1000, error_ttl = 0}
    make_stale(dict, options)
    expect('"old", nil, "stale"', dict:fetch("k", gives(nil, "it broke"), options))
    expect('nil, "it broke"', dict:fetch("k", gives(nil, "it broke"), {error_ttl = 0}))
    expect('"new", nil, "miss"', dict:fetch("k", gives "new", options))
end

function cases.a_waiter_gives_up_after_its_wait(dict)
    local gate = make_gate()
    local leader = start(dict, gate.loader)
    expect('nil, "timeout"', dict:fetch("k", unwanted, {wait = 0.005}))
    gate.open("v")
    outcome(leader)
end

function cases.a_load_that_outlives_its_lease_is_taken_over(dict)
    local gate = make_gate()
    local leader = start(dict, gate.loader, {lease = 0.01})
    assert_taken_over(dict)
    gate.open("late")
    outcome(leader)
    expect('"new"', dict:get("k"))
end

function cases.a_loader_that_throws_or_answers_badly_frees_the_load(dict)
    local loaders = {
        ["the loader ran"] = unwanted,
        ["100%s"] = gives(nil, "100%s"),
        ["bad value type"] = gives {},
        ["bad tag"] = gives(1, nil, {tags = {5}}),
        ['bad "ttl"'] = gives(1, nil, {ttl = "long"}),
        ["unknown option"] = gives(1, nil, {tag = "t"}),
    }
    for complaint, loader in pairs(loaders) do
        local value, err = dict:fetch("k", loader, {error_ttl = 0, wait = 0})
        assert(value == nil and err:find(complaint, 1, true), err)
    end
    assert_taken_over(dict)
end

function cases.a_thread_killed_in_its_loader_frees_the_load(dict)
    assert(ngx.thread.kill(start(dict, make_gate().loader)))
    assert_taken_over(dict)
end

function cases.a_request_that_exits_in_its_loader_frees_the_load(dict)
    local began
    ngx.timer.at(0, function()
        dict:fetch("k", function()
            began = true
            ngx.exit(ngx.OK)
        end)
    end)
    eventually(function() return began end)
    assert_taken_over(dict)
end

function cases.a_slow_loader_is_not_mistaken_for_a_dead_one(dict)
    local leader = start(dict, function()
        ngx.sleep(0.35)
        return "slow"
    end)
    expect('"slow", nil, "hit"', dict:fetch("k", unwanted))
    outcome(leader)
end

function cases.a_fetch_works_inside_a_coroutine(dict)
    expect('"v", nil, "miss"', coroutine.wrap(function()
        return dict:fetch("k", function()
            ngx.sleep(0.001)
            return "v"
        end)
    end)())
end

function cases.a_phase_that_cannot_yield_loads_but_does_not_wait(dict)
    local gate, answers = make_gate(), nil
    local leader = start(dict, gate.loader)
    function harness.in_filter()
        answers = show(dict:fetch("k", unwanted)) .. "; " .. show(dict:fetch("other", gives(1)))
    end
    ngx.location.capture("/filter")
    gate.open("v")
    outcome(leader)
    assert(answers == 'nil, "busy"; 1, nil, "miss"', answers)
end

function cases.a_call_from_c_loads_but_does_not_wait(dict)
    local function fetch_in_callback(key)
        return (key:gsub(".+", function()
            return show(dict:fetch(key, gives(1)))
        end))
    end
    local gate = make_gate()
    local leader = start(dict, gate.loader)
    expect([["nil, "busy"", "1, nil, "miss""]], fetch_in_callback("k"), fetch_in_callback("other"))
    gate.open("v")
    outcome(leader)
end

function cases.bad_arguments_to_fetch_are_named(dict)
    expect('nil, "empty key"', dict:fetch("", unwanted))
    expect('nil, "bad tag"', dict:fetch("k", unwanted, {tags = {""}}))
    expect_error('bad "loader"', dict.fetch, dict, "k", {})
    expect_error('bad "options"', dict.fetch, dict, "k", unwanted, 60)
    expect_error('bad "ttl"', dict.fetch, dict, "k", unwanted, {ttl = -1})
    expect_error('unknown option "tll"', dict.fetch, dict, "k", unwanted, {tll = 1})
end

return cases
