-- The rules of a dict from shared_dict() that the differential cases cannot show. Each gets 1m.
local harness = require "harness"
local larder = require "resty.larder"

local expect, expect_error = harness.expect, harness.expect_error

local cases = {}

local KILOBYTE = ("v"):rep(1000)

local function key_of(number)
    return ("key %05d"):format(number)
end

-- Returns how many fitted.
local function fill(dict, exptime)
    local count = 0
    while dict:safe_set(key_of(count + 1), KILOBYTE, exptime) do
        count = count + 1
    end
    return count
end

function cases.forcible_is_true_exactly_when_a_live_entry_is_displaced(dict)
    local count = 0
    repeat
        count = count + 1
    until select(3, dict:set(key_of(count), KILOBYTE))
    assert(count > 950, count)
    expect("nil, true", dict:get(key_of(1)), #dict:get_keys(0) == count - 1)
    expect("true, nil, false", dict:set(key_of(count), KILOBYTE))
    expect("true, nil, true", dict:add(key_of(0), KILOBYTE))
    dict:delete(key_of(0))
    expect("true, nil, false", dict:add(key_of(0), KILOBYTE))
    expect("1, nil, true", dict:incr(KILOBYTE, 1, 0))
end

function cases.an_entry_that_was_read_outlasts_one_that_was_not(dict)
    fill(dict)
    dict:get(key_of(1))
    dict:set(key_of(0), KILOBYTE)
    expect("true, nil", dict:get(key_of(1)) == KILOBYTE, dict:get(key_of(2)))
end

function cases.safe_calls_and_pushes_displace_nothing(dict)
    local count = fill(dict)
    expect('false, "no memory", false', dict:safe_add("more", KILOBYTE))
    expect('nil, "no memory"', dict:rpush("list", KILOBYTE))
    expect("true, nil, false", dict:safe_set(key_of(1), KILOBYTE))
    expect(tostring(count), #dict:get_keys(0))
end

function cases.expired_entries_stay_until_their_space_is_needed(dict)
    local count = fill(dict, 0.001)
    ngx.sleep(0.3)
    expect("true, true", select(3, dict:get_stale(key_of(1))), dict:free_space() < 2000)
    expect("3", dict:flush_expired(3))
    expect(tostring(count), fill(dict))
    expect("0", dict:flush_expired())
end

function cases.flush_all_leaves_stale_values_for_flush_expired_to_count(dict)
    dict:set("a", 1, 0, 5)
    dict:set("b", 2)
    dict:rpush("list", 1)
    expect("", dict:flush_all())
    expect("nil, 0, 0, 1, 5, true", dict:get("a"), dict:llen("list"), #dict:get_keys(), dict:get_stale("a"))
    expect("true, 2", dict:expire("b", 0), dict:get("b"))
    expect("2, nil", dict:flush_expired(), dict:get_stale("a"))
end

function cases.a_full_dict_leaves_its_neighbour_alone(dict)
    ngx.shared.tiny:set("lock", true)
    for i = 1, 3000 do
        assert(dict:set(i, KILOBYTE))
    end
    expect("true, 12288", ngx.shared.tiny:get("lock"), ngx.shared.tiny:capacity())
end

function cases.free_space_is_what_the_entries_leave_of_the_size(dict)
    expect("1048576, 1048576", dict:capacity(), dict:free_space())
    dict:set("k", KILOBYTE)
    dict:rpush("list", KILOBYTE)
    local used = dict:capacity() - dict:free_space()
    assert(used > 2000 and used < 2400, used)
    dict:delete("k")
    dict:set("list", nil)
    expect("1048576", dict:free_space())
end

function cases.a_value_may_be_nearly_as_large_as_the_dict(dict)
    for _, each in ipairs {dict, ngx.shared.tiny, ngx.shared.twin} do
        each:flush_all()
        each:flush_expired()
        for round = 1, 3 do
            local large = ngx.md5(round):rep(each:capacity() * 0.98 / 32)
            assert(each:set("large", large, 100, round))
            local value, flags = each:get("large")
            assert(value == large and flags == round and each:ttl("large") > 0)
        end
        expect('nil, "not a number"', each:incr("large", 1))
        expect('false, "exists", false', each:add("large", ("v"):rep(each:capacity() + 1)))
        expect('false, "no memory", false', each:set("large", ("v"):rep(each:capacity())))
        expect("nil, true", each:get("large"), each:free_space() == each:capacity())
    end
end

function cases.a_list_is_evicted_whole(dict)
    for i = 1, 500 do
        dict:rpush("list", KILOBYTE .. i)
    end
    for i = 1, 900 do
        dict:set(i, KILOBYTE)
    end
    expect("0, 900", dict:llen("list"), #dict:get_keys(0))
end

function cases.both_workers_pop_each_element_once()
    local first, second = harness.in_both_workers [[
        local dict, sum = ngx.shared.small, 0
        board:incr("poppers", 1, 0)
        eventually(function() return board:get("poppers") == 2 end)
        for i = 1, 1000 do
            assert(dict:rpush("queue", i) and dict:incr("pushed", 0.5, 0))
            sum = sum + dict[i % 2 == 0 and "lpop" or "rpop"](dict, "queue")
        end
        return sum
    ]]
    expect("1001000, 0, 1000", first + second, ngx.shared.small:llen("queue"), ngx.shared.small:get("pushed"))
end

function cases.expiry_goes_by_nginxs_clock_and_may_be_years_away(dict)
    dict:set("brief", 1, 0.001)
    dict:set("long", 1, 1e9)
    local began = os.clock()
    repeat until os.clock() - began > 0.02
    expect("1, 0.001, 1000000000, 2", dict:get("brief"), dict:ttl("brief"), dict:ttl("long"), #dict:get_keys())
    ngx.update_time()
    expect("nil, true", dict:get("brief"), dict:ttl("brief") < 0)
end

function cases.the_metatable_is_the_table_of_the_shared_dicts_methods(dict)
    local ours, theirs = getmetatable(dict), getmetatable(ngx.shared.real)
    assert(ours.__index == ours and ours == getmetatable(ngx.shared.tiny))
    for name in pairs(theirs) do
        assert(rawget(ours, name), name)
    end
    for name in pairs(ours) do
        assert(theirs[name], name)
    end
end

function cases.tags_compare_and_set_fetch_and_limiters_work(dict)
    dict:set("a", 1, 0, -1, {"red"})
    dict:set("b", 2, 0.001, 0, "red")
    local value, flags, version = dict:get_versioned("a")
    expect("1, -1", value, flags)
    expect("true, nil, false", dict:cas("a", 3, version, 0, 0, "red"))
    expect('false, "changed", false', dict:cas("a", 4, version))
    expect("true, nil, nil", dict:invalidate("red"), dict:get("a"), dict:get_stale("b"))
    expect('nil, "bad tag"', dict:set("a", 1, 0, 0, {"red", 5}))

    expect('1.5, nil, "miss"', dict:fetch("f", function() return 1.5 end, {ttl = 100}))
    expect('1.5, 1.5, nil, "hit"', dict:get("f"), dict:fetch("f", error))
    expect("nil, nil", (dict:fetch("none", function() end, {not_found_ttl = 100})), dict:get("none"))
    dict:rpush("list", 1)
    assert(select(2, dict:fetch("list", tostring)) or dict:get("list") == "list")

    local limiter = dict:limiter("2/1h")
    expect("true, true, false", (limiter:take("k")), (limiter:take("k")), (limiter:take("k")))
end

function cases.it_works_in_a_thread(dict)
    dict:set("given", "text")
    expect("true, 2, 0, 3, true", ngx.run_worker_thread("tests", "in_thread", "use", "small", 2))
    expect('2, "text"', dict:get("count"), dict:lpop("queue"))
    expect('false, "invalid function"', ngx.run_worker_thread("tests", "in_thread", "absent"))
end

function cases.it_is_declared_only_where_every_worker_inherits_it()
    expect_error("belongs in init_by_lua", larder.shared_dict, "late", "1m")
end

return cases
