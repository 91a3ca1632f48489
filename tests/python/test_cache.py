import math
import os
import signal
import threading
import time
from collections.abc import MutableMapping
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from support import Child, end, in_children, primaries, python, stopped, until

import larder


def test_get_gives_the_default_only_for_an_absent_key(cache):
    cache.set("none", None)
    assert cache.get("none", 1) is None
    assert cache.get("absent") is None
    assert cache.get(default=2, key="absent") == 2


@pytest.mark.parametrize(
    "call",
    [
        lambda c: c.get(),
        lambda c: c.get("a", 1, 2),
        lambda c: c.get("a", key="b"),
        lambda c: c.get("a", other=1),
    ],
)
def test_get_refuses_wrong_arguments(cache, call):
    with pytest.raises(TypeError, match="takes a key"):
        call(cache)


def test_text_and_bytes_name_the_same_key(cache):
    cache.set("é", 1)
    cache.set(b"\xff\0", 2)
    assert cache.get("é".encode()) == 1
    assert sorted(cache[key] for key in cache) == [1, 2]


def test_add_stores_only_an_absent_key(cache):
    assert (cache.add("k", 1), cache.add("k", 2), cache["k"]) == (True, False, 1)


def test_delete_and_touch_say_whether_the_key_was_present(cache):
    cache.set("k", 1, 100)
    assert cache.touch("k", math.inf)
    assert cache.get_entry("k").ttl == math.inf
    assert (cache.delete("k"), cache.delete("k"), cache.touch("k", 1)) == (True, False, False)


@pytest.mark.parametrize("ttl", [600, 600.0, timedelta(minutes=10)])
def test_a_lifetime_is_seconds_or_a_timedelta(cache, ttl):
    cache.set("k", 1, ttl)
    assert 500 < cache.get_entry("k").ttl <= 600


def test_a_tiny_lifetime_expires(cache):
    cache.set("k", 1, 1e-9)
    until(lambda: "k" not in cache)


def test_the_caches_ttl_applies_unless_one_is_given(cache):
    short = larder.Cache(ttl=600)
    short["a"] = 1
    short.set("b", 1, math.inf)
    short.incr("c")
    assert [short.get_entry(key).ttl <= 600 for key in "abc"] == [True, False, True]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"key": 1}, TypeError, "str or bytes"),
        ({"key": ""}, ValueError, "0 bytes"),
        ({"key": "k" * 70_000}, larder.TooLargeError, "65535"),
        ({"value": bytes(2**21)}, larder.TooLargeError, "limit"),
        ({"value": object()}, TypeError, "pickle"),
        ({"ttl": 0}, ValueError, "more than 0"),
        ({"ttl": -1}, ValueError, "more than 0"),
        ({"ttl": math.nan}, ValueError, "more than 0"),
        ({"ttl": "1m"}, TypeError, "seconds or a timedelta"),
        ({"ttl": timedelta(days=366)}, larder.TooLargeError, "365 days"),
        ({"tags": "one"}, TypeError, "list of strings"),
        ({"tags": [1]}, TypeError, "tag must be str"),
        ({"tags": ["a\0b"]}, ValueError, "null"),
    ],
)
def test_a_refused_set_names_its_cause_and_changes_nothing(cache, arguments, error, words):
    cache["k"] = "old"
    with pytest.raises(error, match=words):
        cache.set(**{"key": "k", "value": "new", **arguments})
    assert dict(cache) == {"k": "old"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"memory": "lots"}, "memory"),
        ({"memroy": "1M"}, "memroy"),
        ({"serializer": "yaml"}, "msgpack"),
        ({"namespace": ""}, "namespace"),
        ({"dir": ""}, "dir"),
    ],
)
def test_a_bad_option_is_refused_at_once(options, words):
    with pytest.raises(ValueError, match=words):
        larder.Cache(**options)


def test_the_many_forms_work_past_one_batch(cache):
    entries = {f"k{i}": "v" * i * 5 for i in range(100)}
    cache.set_many(entries, 600, tags=iter(["all"]))
    assert cache.get_many(["absent", *entries]) == entries
    assert len(cache.keys(tag="all")) == 100
    assert cache.delete_many(["absent", *entries]) == 100
    with pytest.raises(TypeError, match="str or bytes"):
        cache.get_many([*entries, 1])


def test_compare_and_set_loses_no_update_between_processes(cache):
    cache["list"] = []

    def append():
        for _ in range(50):
            entry = cache.get_entry("list")
            while not cache.compare_and_set("list", [*entry.value, 0], entry.version):
                entry = cache.get_entry("list")

    in_children(4, append)
    assert len(cache["list"]) == 200


def test_incr_keeps_the_first_lifetime(cache):
    assert (cache.incr("n", 5, 600), cache.decr("n", 2, 6000)) == (5, 3)
    assert cache.get_entry("n").ttl <= 600
    assert type(cache["n"]) is int


def test_an_idempotency_key_counts_once(cache):
    assert in_children(3, lambda: cache.incr("n", idempotency_key="order-7")) == [1, 1, 1]


def test_incr_refuses_what_is_no_counter(cache):
    cache.set_many({"text": "1", "top": 2**63 - 1})
    with pytest.raises(TypeError):
        cache.incr("text")
    with pytest.raises(OverflowError):
        cache.incr("top")


def test_invalidation_and_flush_remove_only_what_they_name(cache):
    other = larder.Cache(namespace="other")
    for each in cache, other:
        each.set("a:1", 1, tags=["x"])
        each.set_many({"a:2": 2, "b:1": 3})
    cache.invalidate("x", "y")
    assert list(cache.keys("a:")) == ["a:2"]
    cache.flush("a:")
    assert list(cache) == ["b:1"]
    cache.clear()
    assert (len(cache), len(other)) == (0, 3)


def test_it_is_a_mutable_mapping(cache):
    assert isinstance(cache, MutableMapping)
    assert not cache
    cache.update(a=1, b=2)
    assert cache.keys() == {"a", "b"}
    assert sorted(cache.items()) == [("a", 1), ("b", 2)]
    assert (2 in cache.values(), 7 in cache, "a" in cache.keys("b")) == (True, False, False)
    assert (cache.setdefault("a", 9), cache.setdefault("c", 3)) == (1, 3)
    assert (cache.pop("a"), cache.pop("a", None)) == (1, None)
    del cache["b"]
    for call in cache.__getitem__, cache.__delitem__, cache.pop:
        with pytest.raises(KeyError):
            call("b")


def test_items_pass_over_an_entry_that_goes_meanwhile(cache):
    cache.update(a=1, b=2)
    items = iter(cache.items())
    next(items)
    cache.clear()
    assert list(items) == []


def test_an_evicted_entry_is_read_from_disk():
    cache = larder.Cache(memory="4M", disk="64M")
    entries = {f"k{i}": os.urandom(50_000) for i in range(150)}
    cache.set_many(entries)
    assert cache.stats()["evictions"] > 0
    assert cache.get_many(entries) == entries


def test_threads_and_processes_count_exactly(cache):
    def count():
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda i: cache.incr("n", idempotency_key=key(i)), range(400)))

    def key(i):
        return f"{os.getpid()}-{i}" if i % 2 else None

    cache["n"] = 0
    in_children(3, count)
    assert cache["n"] == 1200


def test_all_the_caches_of_a_process_share_one_attachment(cache):
    for i in range(50):
        larder.Cache(namespace=f"n{i}", serializer="pickle").set("k", i)
    assert cache.stats()["workers"] == 1
    assert cache.stats()["memory_limit"] == 16 * 2**20


def test_a_closed_cache_lets_go_and_can_be_used_again(cache):
    cache["k"] = 1
    cache.close()
    assert python("import larder; print(larder.Cache().stats()['workers'])") == "1"
    assert cache["k"] == 1


def test_nothing_starts_until_the_first_use(cache):
    assert list(primaries()) == []
    assert cache.get("k") is None
    assert list(primaries()) == [cache.stats()["pid"]]


def test_a_killed_primary_is_started_again_and_nothing_is_lost(cache):
    cache["before"] = 1
    pid = cache.stats()["pid"]
    end(pid, signal.SIGKILL)
    cache["meanwhile"] = 2
    assert cache.fetch("after", lambda: 3) == 3
    assert cache.stats()["pid"] != pid
    assert dict(cache) == {"before": 1, "meanwhile": 2, "after": 3}


def test_a_stopped_primary_fails_only_what_must_wait_for_it():
    cache = larder.Cache(timeout=0.5)
    cache["k"] = 0
    with stopped(cache):
        cache["k"] = 1
        assert cache["k"] == 1
        with pytest.raises(larder.UnavailableError, match="did not answer"):
            cache.invalidate("tag")


def test_other_threads_run_while_one_waits_for_the_primary(cache):
    thread = threading.Thread(target=cache.flush)
    with stopped(cache):
        thread.start()
        time.sleep(0.05)
        assert thread.is_alive()
    thread.join()


def test_ctrl_c_ends_a_wait_for_the_primary():
    cache = larder.Cache(timeout=600)

    def interrupted():
        with stopped(cache):
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            with pytest.raises(KeyboardInterrupt):
                cache.flush()
        return cache.fetch("k", lambda: "works")

    assert Child(interrupted).result() == "works"


def test_a_directory_that_cannot_be_used_is_named(unusable):
    with pytest.raises(larder.UnavailableError, match=unusable):
        larder.Cache(unusable).set("k", 1)


def test_each_project_has_a_directory_of_its_own(folder, monkeypatch):
    monkeypatch.delenv("LARDER_DIR")
    source = "import larder; print(larder.Cache(memory='4M').incr('n'))"
    for name in "shop/web.py", "shop/jobs/nightly.py", "shop/jobs/__init__.py", "blog/web.py":
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("" if "__" in name else source)
    assert python(folder / "shop/web.py") == "1"
    assert python("import jobs.nightly", cwd=folder / "shop") == "2"
    assert python(folder / "blog/web.py") == "1"


@pytest.mark.skipif(os.getuid() != 0, reason="it takes root to be another user")
def test_a_strangers_primary_is_refused_unless_trusted(folder, command):
    folder.chmod(0o1777)
    directory = str(folder / "theirs")
    program = os.open(os.environ["LARDER_COMMAND"], os.O_RDONLY)

    def serve():
        os.setgid(65534)
        os.setuid(65534)
        os.execve(program, ["larder", "serve", "--dir", directory, "--disk", "off"], {})

    server = Child(serve).process
    try:
        trusting = larder.Cache(directory, trusted_user=65534, serializer="pickle")
        until(lambda: os.path.exists(f"{directory}/socket"))
        trusting["k"] = {1}
        with pytest.raises(larder.UnavailableError, match=r"65534|nobody"):
            larder.Cache(directory, serializer="pickle").get("k")
    finally:
        server.terminate()
        server.join()
