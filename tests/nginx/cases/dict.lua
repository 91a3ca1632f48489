-- Where a dict from open() differs from the shared dict, and what it adds.
local ffi = require "ffi"
local c = require "resty.larder.c"
local harness = require "harness"
local larder = require "resty.larder"

local expect, expect_error, eventually = harness.expect, harness.expect_error, harness.eventually

local cases = {}

local function assert_ttl(dict, key, seconds)
    local ttl = dict:ttl(key)
    assert(ttl <= seconds and ttl > seconds - 100, ttl)
end

function cases.an_expired_or_flushed_entry_is_gone_for_get_stale_too(dict)
    dict:set("brief", "v", 0.001)
    dict:set("flushed", "v")
    eventually(function() return dict:get("brief") == nil end)
    expect("nil", dict:get_stale("brief"))
    expect('nil, "not found"', dict:ttl("brief"))
    expect("", dict:flush_all())
    expect("nil", dict:get_stale("flushed"))
    expect("0", dict:flush_expired())
end

function cases.no_exptime_means_never_despite_the_default_ttl_of_the_primary(dict)
    dict:set("set", "v")
    dict:incr("incr", 1, 0)
    dict:incr("incr", 0.5)
    dict:set("expire", "v", 5)
    dict:expire("expire", 0)
    dict:fetch("fetch", tostring)
    expect("0, 0, 0, 0", dict:ttl("set"), dict:ttl("incr"), dict:ttl("expire"), dict:ttl("fetch"))
end

function cases.an_exptime_is_cut_to_a_year(dict)
    expect("true, nil, false", dict:set("k", "v", 1e9))
    assert_ttl(dict, "k", 365 * 86400)
end

function cases.unsigned_flags_come_back_signed(dict)
    dict:set("k", true, 0, 0xfffffffe)
    expect("true, -2", dict:get("k"))
end

function cases.entries_that_release_1_0_stored_read_as_they_did(dict)
    local function store(key, text, user_flags, tag)
        local tags = ffi.new("const char *[1]", {tag})
        local options = ffi.new("larder_set_options", {user_flags = user_flags, tags = tags, tag_count = tag and 1})
        assert(c.lib.larder_set(dict.link.handle, key, #key, text, #text, options) == c.OK and tags)
    end
    store("plain", "text", 9)
    store("digits", "5", 0x6c730000)
    store("whole", "5", 0x6c6e0007)
    store("fraction", "0.5", 0x6c6e0000)
    store("boolean", "false", 0x6c620001)
    store("tagged", "1.5", 0x6c740000, "larder.lua.number.-3")
    store("fetched", "true", 0x9fffffff, "larder.lua.boolean.0")
    store("foreign", "5", 0)
    for key, shown in pairs {
        plain = '"text", 9', digits = '"5"', whole = "5, 7", fraction = "0.5", boolean = "false, 1",
        tagged = "1.5, -3", fetched = "true", foreign = '"5"',
    } do
        expect(shown, dict:get(key))
    end
    expect('true, nil, "hit"', dict:fetch("fetched", error))
    expect('6, 2, 6, nil, "not a number"', dict:incr("whole", 1), dict:incr("tagged", 0.5), dict:incr("foreign", 1),
           dict:incr("digits", 1))
    expect("6, 7", dict:get("whole"))
    expect("2, -3", dict:get("tagged"))
end

function cases.flush_all_leaves_other_dicts_alone(dict)
    local other = harness.open("bystander")
    other:set("k", 1)
    dict:flush_all()
    expect("1", other:get("k"))
end

function cases.a_value_over_the_limit_is_no_memory_and_leaves_the_old_one(dict)
    local large = ("v"):rep(2 ^ 20)
    expect("true, nil, false", dict:set("k", large))
    expect('false, "no memory", false', dict:set("k", large .. "!"))
    assert(dict:get("k") == large)
    dict:delete("k")
end

function cases.get_keys_stops_at_1024_unless_told_otherwise(dict)
    for i = 1, 1030 do
        dict:set(i, i)
    end
    expect("1024, 3, 1030", #dict:get_keys(), #dict:get_keys(3), #dict:get_keys(0))
    expect_error("number expected, got table", dict.get_keys, dict, {})
end

function cases.free_space_falls_by_what_is_stored(dict)
    local before = dict:free_space()
    dict:set("k", ("v"):rep(100000))
    expect("true, 16777216", before - dict:free_space() > 90000, dict:capacity())
end

function cases.the_list_methods_are_not_supported(dict)
    for _, method in ipairs {"lpush", "rpush", "lpop", "rpop", "llen"} do
        expect('nil, "not supported"', dict[method](dict, "k", "v"))
    end
end

function cases.invalidating_a_tag_removes_its_entries(dict)
    dict:set("a", 1, 0, -1, {"red", "round"})
    dict:add("b", "two", 0, 0, "red")
    dict:set("c", false, 0, 7, {"blue"})
    expect("1, -1", dict:get("a"))
    expect("true", dict:invalidate("red"))
    expect("nil, nil, false, 7", dict:get("a"), dict:get("b"), dict:get("c"))
    expect("true", dict:invalidate {"green", "blue"})
    expect("nil", dict:get("c"))
end

function cases.bad_tags_are_refused(dict)
    for _, tags in ipairs {"", "a\0b", 5, {true}, {name = "t"}, ("t"):rep(1025), "larder.lua.x"} do
        expect('nil, "bad tag"', dict:set("k", "v", 0, 0, tags))
        expect('nil, "bad tag"', dict:invalidate(tags))
    end
    expect('nil, "bad tag"', dict:invalidate())

    local tags = {}
    for i = 1, 254 do
        tags[i] = "t" .. i
    end
    expect("true, nil, false", dict:set("k", 1, 0, -1, tags))
    expect("1, -1", dict:get("k"))
    tags[255] = "one more"
    expect('nil, "too many tags"', dict:set("k", "v", 0, 0, tags))
end

function cases.cas_stores_only_over_the_version_that_was_read(dict)
    expect("nil, nil", dict:get_versioned("k"))
    dict:set("k", 1, 0, 9)
    local value, flags, version = dict:get_versioned("k")
    expect("1, 9", value, flags)
    expect("true, nil, false", dict:cas("k", "two", version, 1000, 3, "t"))
    expect('false, "changed", false', dict:cas("k", "three", version))
    expect('"two", 3', dict:get("k"))
    assert_ttl(dict, "k", 1000)
    dict:invalidate("t")
    expect('false, "not found", false', dict:cas("k", "four", version))
    expect('nil, "bad version"', dict:cas("k", "five", 12))
end

function cases.a_fractional_incr_keeps_the_expiry_tags_and_flags(dict)
    dict:set("n", 1, 1000, -5, {"t"})
    expect("1.5, 2, 3", dict:incr("n", 0.5), dict:incr("n", 0.5), dict:incr("n", 1))
    expect("3, -5", dict:get("n"))
    assert_ttl(dict, "n", 1000)
    dict:invalidate("t")
    expect('nil, "not found"', dict:incr("n", 0.5))
end

function cases.a_long_string_of_digits_is_no_counter(dict)
    local digits = ("7"):rep(30)
    dict:set("k", digits)
    expect('nil, "not a number"', dict:incr("k", 1))
    expect('nil, "not a number"', dict:incr("k", 0.5))
    assert(dict:get("k") == digits)
end

function cases.a_counter_expires_however_busy_it_is(dict)
    for _, step in ipairs {1, 0.1} do
        dict:set("n", 0, 0.02)
        local rounds = 0
        while dict:incr("n", step) do
            rounds = rounds + 1
            -- This only ends a hang: buffered, 20 ms has room for over 50,000 rounds.
            assert(rounds < 50000000, "it outlived its TTL")
        end
        expect("nil", dict:get("n"))
    end
end

function cases.both_workers_together_count_exactly(dict)
    expect('"", ""', harness.in_both_workers [[
        local dict = open("both_workers_together_count_exactly")
        board:incr("counters", 1, 0)
        eventually(function() return board:get("counters") == 2 end)
        for i = 1, 500 do
            assert(dict:incr("whole", 1, 100))
            assert(dict:incr("mixed", i % 2 == 0 and 0.25 or 1, 100))
            assert(dict:incr(i, 1, 100))
        end
    ]])
    expect("1100, 725", dict:get("whole"), dict:get("mixed"))
    for i = 1, 500 do
        expect("102", dict:get(i))
    end
end

function cases.get_is_compiled_and_allocates_nothing(dict)
    local keys = {"string", "number", "tagged", "absent"}
    dict:set("string", "v")
    dict:set("number", 5)
    dict:set("tagged", "v", 0, 0, "t")
    jit.flush()
    for _, key in ipairs(keys) do
        local function read_often()
            for _ = 1, 10000 do
                dict:get(key)
            end
        end
        read_often()
        collectgarbage("stop")
        local before = collectgarbage("count")
        read_often()
        local bytes = (collectgarbage("count") - before) * 1024
        collectgarbage("restart")
        -- The interpreter boxes a 64-bit length on every hit, which takes 16 bytes.
        assert(bytes < 40000, key .. " took " .. bytes)
    end
end

function cases.open_checks_its_arguments_and_reuses_a_handle(dict)
    assert(harness.open("open_checks_its_arguments_and_reuses_a_handle") == dict)
    local dir = ngx.config.prefix() .. "cache"
    expect_error('bad "name"', larder.open, "", {dir = dir})
    expect_error('bad "dir"', larder.open, "a", {dir = 5})
    expect_error('bad "timeout"', larder.open, "a", {dir = dir, timeout = 0})
    expect_error('bad "writes"', larder.open, "a", {dir = dir, writes = "fast"})
    expect_error('unknown option "timout"', larder.open, "a", {dir = dir, timout = 1})

    local opened, err = larder.open("a", {dir = ngx.config.prefix() .. "nginx.conf"})
    assert(opened == nil and err:find("nginx.conf", 1, true), err)
end

return cases
