import asyncio
import time

import limits
import pytest
from limits import aio, errors, strategies
from limits.storage import storage_from_string
from support import in_children, until

import larder.limits
from larder import _windows

each_strategy = pytest.mark.parametrize("strategy", list(strategies.STRATEGIES))


def limiter_for(strategy):
    return strategies.STRATEGIES[strategy](storage_from_string("larder://"))


@each_strategy
def test_processes_together_are_admitted_exactly_the_limit(strategy):
    limiter, rate = limiter_for(strategy), limits.parse("500/year")
    assert sum(in_children(4, lambda: sum(limiter.hit(rate, "ada") for _ in range(200)))) == 500


@each_strategy
def test_tasks_together_are_admitted_exactly_the_limit(strategy):
    storage = storage_from_string("async+larder://?buffered=false")
    limiter, rate = aio.strategies.STRATEGIES[strategy](storage), limits.parse("20/year")

    async def crowd():
        admitted = sum(await asyncio.gather(*(limiter.hit(rate, "ada") for _ in range(50))))
        left = await limiter.get_window_stats(rate, "ada")
        await limiter.clear(rate, "ada")
        return admitted, left.remaining, await limiter.test(rate, "ada"), await storage.check()

    assert asyncio.run(crowd()) == (20, 0, True, True)


@each_strategy
def test_a_window_reports_what_remains_and_can_be_cleared(strategy):
    limiter, rate = limiter_for(strategy), limits.parse("5/day")
    assert not limiter.hit(rate, "bob", cost=6)
    assert limiter.hit(rate, "ada", cost=3)
    window = limiter.get_window_stats(rate, "ada")
    assert window.remaining == 2
    assert 0 < window.reset_time - time.time() <= 86400
    assert not limiter.test(rate, "ada", cost=3)
    limiter.clear(rate, "ada")
    assert limiter.hit(rate, "ada", cost=5)
    assert limiter.storage.reset() >= 1
    assert limiter.hit(rate, "ada")


def test_a_fixed_window_ends():
    storage = storage_from_string("larder://")
    storage.incr("k", 0.02, 5)
    until(lambda: storage.get("k") == 0)
    assert storage.incr("k", 600) == 1


class Clock:
    now = 6000.0

    def time(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(_windows, "time", Clock())
    return _windows.time


def test_a_moving_window_gives_back_each_permit_a_period_later(clock):
    storage = storage_from_string("larder://")
    admitted = []
    for second in 0, 30, 59, 61, 62, 91:
        clock.now = 6000 + second
        admitted.append(storage.acquire_entry("k", 2, 60))
    assert admitted == [True, True, False, True, False, True]
    assert storage.get_moving_window("k", 2, 60) == (6061, 2)


def test_a_large_moving_window_stays_small_and_never_admits_too_many(clock):
    storage = storage_from_string("larder://")
    times = []
    for _ in range(8000):
        clock.now += 0.02
        if storage.acquire_entry("k", 2000, 60):
            times.append(clock.now)
    assert all(later - earlier >= 60 for earlier, later in zip(times, times[2000:], strict=False))
    assert len(times) > 5900
    assert len(larder.Cache(namespace="limits")["k/log"]) < 7000


def test_a_sliding_window_counter_weighs_the_previous_period(clock):
    storage = storage_from_string("larder://")
    assert storage.acquire_sliding_window_entry("k", 10, 60, 10)
    clock.now += 90
    assert sum(storage.acquire_sliding_window_entry("k", 10, 60) for _ in range(10)) == 5
    assert storage.get_sliding_window("k", 60) == (10, 30, 5, 90)


def test_the_uri_gives_the_directory_and_options(folder):
    storage_from_string(f"larder://{folder}/a%20b?namespace=api&memory=8M&timeout=2").incr("k", 60)
    cache = larder.Cache(folder / "a b", namespace="api")
    assert (cache["k"], cache.stats()["memory_limit"]) == (1, 8 * 2**20)


@pytest.mark.parametrize(
    "uri", ["larder://cache/dir", "larder://?memory=lots", "larder://?buffered=maybe"]
)
def test_a_bad_uri_is_a_configuration_error(uri):
    with pytest.raises(errors.ConfigurationError):
        storage_from_string(uri)


def test_an_outage_is_raised_for_the_caller_to_fall_back_on(unusable):
    storage = storage_from_string(f"larder://{unusable}", wrap_exceptions=True)
    assert not storage.check()
    with pytest.raises(errors.StorageError):
        storage.incr("k", 60)
