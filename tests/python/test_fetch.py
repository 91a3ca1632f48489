import asyncio
import dataclasses
import inspect
import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest
from support import Child, end, fork, in_children, python, stopped, until

import larder


def fail():
    raise KeyError("no such user")


def go_stale(cache, **options):
    cache.fetch("k", lambda: "old", 0.02, **options)
    until(lambda: cache.get_entry("k").age > 0.03)


class Slow:
    """A loader that runs until it is released, in any process."""

    def __init__(self, then=lambda: "slow"):
        self.began, self.release, self.then = fork.Event(), fork.Event(), then

    def __call__(self):
        self.began.set()
        self.release.wait()
        return self.then()


def test_a_stampede_of_processes_and_threads_loads_once(cache):
    def load():
        cache.incr("loads")
        until(lambda: cache.stats()["fetch_misses"] == 24)
        return {"a": (1, 2)}

    def crowd():
        with ThreadPoolExecutor(8) as pool:
            return list(pool.map(lambda _: cache.fetch("k", load), range(8)))

    assert in_children(3, crowd) == [[{"a": (1, 2)}] * 8] * 3
    assert cache["loads"] == cache.stats()["loads"] == 1


@pytest.mark.parametrize("value", [None, b"", 0, False])
def test_an_empty_result_is_shared_and_kept(cache, value):
    slow = Slow(lambda: value)
    leader = Child(lambda: cache.fetch("k", slow))
    slow.began.wait()
    waiter = Child(lambda: cache.fetch("k", fail))
    until(lambda: cache.stats()["flight_waiters"])
    slow.release.set()
    assert {repr(leader.result()), repr(waiter.result()), repr(cache.fetch("k", fail))} == {
        repr(value)
    }


@pytest.mark.parametrize(
    "error", [KeyError(1), StopIteration(), KeyboardInterrupt(), larder.UnavailableError()]
)
def test_the_loaders_own_exception_reaches_its_caller_and_is_not_kept(cache, error):
    calls = []

    def load():
        calls.append(1)
        raise error

    with pytest.raises(type(error)) as caught:
        cache.fetch("k", load)
    assert (caught.value, error.__context__, calls) == (error, None, [1])
    assert cache.fetch("k", lambda: 1) == 1


def test_a_failure_reaches_those_who_wait(cache):
    slow = Slow(fail)
    cache.stats()
    other = Child(lambda: slow.began.wait() and cache.fetch("k", int))
    with ThreadPoolExecutor() as pool:
        leader = pool.submit(cache.fetch, "k", slow)
        slow.began.wait()
        thread = pool.submit(cache.fetch, "k", int)
        until(
            lambda: (
                cache.stats()["flight_waiters"] and cache._attach().loads["default", b"k"]._wakers
            )
        )
        slow.release.set()
    assert thread.exception() is leader.exception()
    with pytest.raises(larder.LoadError, match="KeyError: 'no such user'"):
        other.result()


def test_a_killed_leader_is_replaced(cache):
    slow = Slow()
    leader = Child(lambda: cache.fetch("k", slow, lease=600))
    slow.began.wait()
    waiter = Child(lambda: cache.fetch("k", lambda: "second"))
    until(lambda: cache.stats()["flight_waiters"])
    leader.process.kill()
    assert waiter.result() == "second"


def test_a_load_that_outlives_its_lease_is_taken_over(cache):
    slow = Slow()
    with ThreadPoolExecutor() as pool:
        pool.submit(cache.fetch, "k", slow, lease=0.05)
        slow.began.wait()
        assert cache.fetch("k", lambda: "second", lease=0.05) == "second"
        slow.release.set()
    assert cache["k"] == "second"


@pytest.mark.parametrize(
    "change", [lambda c: c.invalidate("t"), lambda c: c.delete("k"), larder.Cache.flush]
)
def test_a_change_overtakes_a_load_even_in_the_same_process(cache, change):
    slow = Slow()
    with ThreadPoolExecutor() as pool:
        early = pool.submit(cache.fetch, "k", slow, tags=["t"], lease=600)
        slow.began.wait()
        change(cache)
        assert cache.fetch("k", lambda: "new", tags=["t"], lease=600) == "new"
        slow.release.set()
    assert (early.result(), cache["k"]) == ("slow", "new")


def test_ctrl_c_ends_a_wait_for_anothers_load(cache):
    slow = Slow()
    leader = Child(lambda: cache.fetch("k", slow, lease=600))
    slow.began.wait()

    def interrupted():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            cache.fetch("k", fail)
        slow.release.set()
        return cache.fetch("k", fail)

    assert Child(interrupted).result() == leader.result() == "slow"


def test_a_stale_value_is_served_while_one_refresh_runs(cache):
    options = {"stale_while_revalidate": 600}
    go_stale(cache, **options)
    slow = Slow()
    assert [cache.fetch("k", slow, 600, **options) for _ in range(5)] == ["old"] * 5
    slow.release.set()
    until(lambda: cache.fetch("k", slow, 600, **options) == "slow")
    assert cache.stats()["loads"] == 2


def test_a_failed_refresh_is_logged(cache, caplog):
    go_stale(cache, stale_while_revalidate=600)
    assert cache.fetch("k", fail, 1, stale_while_revalidate=600) == "old"
    until(lambda: "no such user" in caplog.text)


def test_a_stale_value_stands_in_only_for_a_failure(cache):
    go_stale(cache, stale_if_error=600)
    assert cache.fetch("k", fail, 1, stale_if_error=600) == "old"
    for window in None, 0.001:
        with pytest.raises(KeyError):
            cache.fetch("k", fail, 1, stale_if_error=window)
    assert cache.fetch("k", lambda: "new", 1, stale_if_error=600) == "new"


def test_an_invalidated_value_does_not_stand_in(cache):
    go_stale(cache, stale_if_error=600, tags=["t"])
    with pytest.raises(KeyError):
        cache.fetch("k", lambda: cache.invalidate("t") or fail(), 1, stale_if_error=600)


def test_a_stale_window_needs_a_ttl(cache):
    with pytest.raises(ValueError, match="ttl"):
        cache.fetch("k", int, stale_if_error=1)


def test_a_result_too_large_to_keep_is_delivered(cache, caplog):
    go_stale(cache, stale_if_error=600)
    assert len(cache.fetch("k", lambda: bytes(2**21), 1)) == 2**21
    assert "k" not in cache
    assert "max_value" in caplog.text


def test_a_result_that_cannot_be_serialized_is_an_error_and_frees_the_key(cache):
    with pytest.raises(TypeError, match="pickle"):
        cache.fetch("k", object, lease=600)
    assert cache.fetch("k", int) == 0


def test_a_loader_that_needs_its_own_key_is_an_error(cache):
    with pytest.raises(RecursionError, match="same key"):
        cache.fetch("k", lambda: cache.fetch("k", int))


def test_an_outage_costs_a_load(unusable, caplog):
    assert larder.Cache(unusable).fetch("k", lambda: 1) == 1
    assert unusable in caplog.text


def test_a_stopped_primary_costs_a_load(cache):
    with stopped(cache):
        assert larder.Cache(timeout=0.05).fetch("k", lambda: 1) == 1


def test_a_child_forked_during_a_load_waits_through_the_primary(cache):
    slow = Slow()
    thread = threading.Thread(target=cache.fetch, args=("k", slow), kwargs={"lease": 600})
    thread.start()
    slow.began.wait()
    child = Child(lambda: cache.fetch("k", fail, lease=600))
    until(lambda: cache.stats()["flight_waiters"])
    slow.release.set()
    assert child.result() == "slow"


def test_the_command_line_judges_freshness_as_python_does(cache, command):
    go_stale(cache, stale_if_error=600)
    cache.fetch("fresh", lambda: "python", 5 * 86400)
    assert command("fetch", "--ttl", "1h", "k", "--", "printf", "shell") == "shell"
    assert command("fetch", "--ttl", "1ms", "fresh", "--", "false") == "python"
    assert cache.fetch("k", fail, 3600) == b"shell"
    assert json.loads(command("stats", "--json"))["loads"] == 3


def test_however_a_call_is_written_it_is_one_entry(cache):
    @cache.memoize(600)
    def add(a, b=2, **more):
        """Adds."""
        return cache.incr("calls")

    assert {add(1), add(1, 2), add(b=2, a=1)} == {1}
    assert {add(1, x=1, y=2), add(1, y=2, x=1)} == {2}
    assert (add.__name__, add.__doc__, str(inspect.signature(add))) == (
        "add",
        "Adds.",
        "(a, b=2, **more)",
    )


@dataclasses.dataclass
class Point:
    x: int


def test_different_arguments_never_share_an_entry(cache):
    @cache.memoize
    def spell(*args):
        return repr(args)

    calls = [(1,), (1.0,), (True,), ("1",), (b"1",), ([1],), ((1,),), ({1},), (1, 2), ("1,2",)]
    calls += [
        (Point(1),),
        (Point(2),),
        (date(2020, 1, 1),),
        ("2020-01-01",),
        (int,),
        (),
        ("\ud800",),
    ]
    assert [spell(*args) for args in calls] == [repr(args) for args in calls]


def test_keys_do_not_depend_on_hash_randomisation(monkeypatch):
    source = """
        import larder
        @larder.Cache().memoize()
        def f(x): ...
        print(f.cache_key([set("abcdefgh"), dict.fromkeys(set("abcdefgh"))]))
    """
    keys = set()
    for seed in "123":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        keys.add(python(source))
    assert len(keys) == 1


def test_one_call_one_tag_or_the_whole_function_can_be_invalidated(cache):
    @cache.memoize(tags=lambda user: [f"user:{user}"])
    def visits(user):
        return cache.incr(f"visits:{user}")

    def all_visits():
        return [visits(user) for user in range(3)]

    all_visits()
    assert Child(lambda: visits.invalidate(user=0)).result()
    cache.invalidate("user:1")
    assert all_visits() == [2, 2, 1]
    visits.cache_clear()
    assert all_visits() == [3, 3, 2]


def test_an_argument_with_no_stable_form_needs_a_key_function(cache):
    class Shop:
        @cache.memoize()
        def bare(self): ...

        @cache.memoize(key=lambda self, item: item)
        def price(self, item):
            return time.monotonic()

    with pytest.raises(TypeError, match="key="):
        Shop().bare()
    assert Shop().price(1) == Shop().price(1) != Shop().price(2)


def test_a_lambda_needs_a_name(cache):
    with pytest.raises(TypeError, match="name="):
        cache.memoize()(lambda: 1)
    assert cache.memoize(name="one")(lambda: 1).cache_key().startswith("one:")


def test_a_memoized_function_can_recurse(cache):
    @cache.memoize()
    def fibonacci(n):
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    assert fibonacci(60) == 1548008755920


@pytest.mark.parametrize(
    "fetch",
    [larder.Cache.fetch, lambda *args: asyncio.run(larder.Cache.afetch(*args))],
    ids=["plain", "async"],
)
def test_a_result_is_kept_by_a_primary_that_was_not_there_at_the_opening(cache, fetch):
    late = larder.Cache(timeout=1)
    with stopped(cache):
        assert late.get("k") is None
    assert fetch(late, "k", lambda: "first") == cache["k"] == "first"
    end(cache.stats()["pid"])
    assert fetch(late, "other", lambda: "second") == late["other"] == "second"
