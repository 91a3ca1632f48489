import asyncio
import functools
import inspect
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import Child, end, fork, stopped

import larder


def on_a_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


async def until(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.005)


@pytest.mark.parametrize("buffered", [True, False])
@on_a_loop
async def test_each_twin_does_what_its_method_does(buffered):
    cache = larder.Cache(buffered=buffered)
    assert await cache.aget("k", 0) == 0
    await cache.aset("k", [1], 600, tags=["t"])
    assert not await cache.aadd("k", 2)
    entry = await cache.aget_entry("k")
    assert await cache.acompare_and_set("k", 3, entry.version, tags=["t"])
    assert not await cache.acompare_and_set("k", 4, entry.version)
    assert (await cache.aincr("k", 3), await cache.adecr("k", idempotency_key="i")) == (6, 5)
    assert await cache.atouch("k", 600)
    await cache.aset_many({"a": 1, "b": 2, "c": 3})
    await cache.ainvalidate("t")
    await cache.aflush("a")
    assert await cache.aget_many(["k", "a", "b"]) == {"b": 2}
    assert await cache.adelete_many(["a", "b"]) == 1
    assert (await cache.astats())["entries"] == 1
    await cache.aflush()
    limiter = cache.limiter("1/1h")
    assert [bool(await limiter.atake("ada")) for _ in range(2)] == [True, False]
    await limiter.areset("ada")
    assert (await limiter.apeek("ada")).remaining == 1
    with pytest.raises(larder.TooLargeError):
        await cache.aset("k", bytes(2**21))


@on_a_loop
async def test_thousands_of_tasks_load_once_and_count_exactly_on_few_connections(cache):
    limiter = cache.limiter("1000/1h")

    @cache.memoize(600)
    async def page(number):
        await until(lambda: cache["n"] == 3000)
        return await cache.aincr("loads")

    async def request(i):
        await cache.aincr("n", idempotency_key=str(i))
        return await page(1), (await limiter.atake("ada")).admitted

    answers = await asyncio.gather(*map(request, range(3000)))
    assert inspect.iscoroutinefunction(page)
    assert (answers.count((1, True)), answers.count((1, False))) == (1000, 2000)
    assert cache.stats()["workers"] <= 2
    assert await page.ainvalidate(1)
    assert await page(1) == 2


@on_a_loop
async def test_more_requests_than_the_library_queues_wait_their_turn(cache):
    with stopped(cache):
        tasks = [asyncio.create_task(cache.aset(f"k{i}", bytes(20_000))) for i in range(200)]
        await asyncio.sleep(0.05)
        assert not any(task.done() for task in tasks)
    await asyncio.gather(*tasks)
    assert len(cache) == 200


@on_a_loop
async def test_the_loop_runs_while_the_cache_is_being_opened(cache):
    other = larder.Cache(timeout=600)
    with stopped(cache):
        task = asyncio.create_task(other.aincr("n"))
        await asyncio.sleep(0.05)
        assert not task.done()
    assert await task == 1


@on_a_loop
async def test_a_stopped_primary_times_out(cache):
    impatient = larder.Cache(timeout=0.05)
    with stopped(cache), pytest.raises(larder.UnavailableError):
        await impatient.aflush()


@on_a_loop
async def test_a_killed_primary_is_started_again(cache):
    await cache.aset("k", 1)
    end(cache.stats()["pid"], signal.SIGKILL)
    assert await cache.afetch("other", lambda: 2) == 2
    assert dict(cache) == {"k": 1, "other": 2}


@on_a_loop
async def test_a_task_waits_for_another_process_and_can_be_cancelled(cache):
    began, release = fork.Event(), fork.Event()
    leader = Child(lambda: cache.fetch("k", lambda: began.set() or release.wait()))
    await until(began.is_set)
    first, second = (asyncio.create_task(cache.afetch("k", int)) for _ in range(2))
    await until(lambda: cache.stats()["flight_waiters"])
    first.cancel()
    await asyncio.wait([first])
    release.set()
    assert await second is leader.result() is True


@pytest.mark.parametrize("turns", range(1, 6))
@on_a_loop
async def test_a_cancelled_leader_leaves_the_load_to_another(cache, turns):
    await cache.aflush()
    leader = asyncio.create_task(cache.afetch("k", asyncio.Event().wait, lease=600))
    for turn in range(turns):
        await asyncio.sleep(0.002 * (turn > 2))
    leader.cancel()
    assert await cache.afetch("k", lambda: "second", lease=600) == "second"
    assert leader.cancelled()


@on_a_loop
async def test_tasks_that_wait_get_the_loaders_exception(cache):
    async def load():
        await until(lambda: len(cache._attach().loads["default", b"k"]._wakers) == 4)
        raise KeyError

    tasks = [cache.afetch("k", load) for _ in range(5)]
    assert {type(e) for e in await asyncio.gather(*tasks, return_exceptions=True)} == {KeyError}
    assert cache.stats()["loads"] == 1


@on_a_loop
async def test_a_stale_value_is_refreshed_by_a_task(cache):
    fetch = functools.partial(
        cache.afetch, "k", lambda: cache.aincr("n"), stale_while_revalidate=600
    )
    await fetch(ttl=0.01)
    await until(lambda: cache.get_entry("k").age > 0.02)
    assert await fetch(ttl=600) == 1
    await until(lambda: cache["k"] == 2)


@on_a_loop
async def test_a_blocking_fetch_does_not_wait_for_a_task_of_its_own_loop(cache):
    task = asyncio.create_task(cache.afetch("k", asyncio.Event().wait, lease=600))
    await until(lambda: cache._attach().loads)
    assert cache.fetch("k", lambda: 1, lease=600) == 1
    task.cancel()


def test_an_async_loader_is_refused_by_fetch(cache):
    with pytest.raises(TypeError, match="afetch"):
        cache.fetch("k", lambda: asyncio.sleep(0))


def test_loops_come_and_go_on_several_threads_and_after_a_fork(cache):
    def count(i):
        return asyncio.run(cache.aincr("n", idempotency_key=str(i)))

    assert count(0) == 1
    assert Child(lambda: count(1)).result() == 2
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(count, range(2, 40))) == list(range(3, 41))
