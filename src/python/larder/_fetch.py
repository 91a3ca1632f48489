"""Fetch-through caching: of all the callers that miss a key, one loads it.

The primary decides who leads a key's *flight*, and refuses a result that a change has overtaken.
In each process one caller takes part in a flight, and the others wait for that caller's Load. They
then read the cache again, so none is handed a value from before an invalidation that it followed.
"""

import asyncio
import contextvars
import inspect
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from larder import _core
from larder._arguments import LONGEST_MS, NEVER, Duration, Key, milliseconds
from larder._calls import Awaiting, Blocking, Calls, run
from larder._core import MISSING
from larder._errors import LoadError, TooLargeError, UnavailableError, report
from larder._waiting import Gate

# An entry's user flags, as the C fetcher writes them. They say for how long it is fresh.
_FETCHED = 1 << 31
_NO_VALUE = 3 << 29
_IN_SECONDS = 1 << 28
_AMOUNT = _IN_SECONDS - 1

# By larder_meter.
_HITS, _STALE_HITS, _MISSES, _LOADS, _LOAD_ERRORS, _LOAD_US = 0, 8, 9, 10, 11, 12

_MOST_REFRESHES = 64

# The loads whose loaders the current caller is inside.
_leading: contextvars.ContextVar[tuple["Load", ...]] = contextvars.ContextVar("larder", default=())


class Policy:
    """The options of a fetch, checked and in milliseconds."""

    def __init__(
        self,
        ttl: int,
        stale_while_revalidate: Duration | None,
        stale_if_error: Duration | None,
        lease: Duration,
    ) -> None:
        self.ttl = ttl or NEVER
        self.revalidate = _window(stale_while_revalidate, "stale_while_revalidate")
        self.grace = _window(stale_if_error, "stale_if_error")
        self.lease = milliseconds(lease, "lease")
        window = max(self.revalidate, self.grace)
        if window and self.ttl == NEVER:
            raise ValueError("a value goes stale only if it has a ttl")
        self.lifetime = NEVER if NEVER in (ttl, window) else min(ttl + window, LONGEST_MS)

    def user_flags(self) -> int:
        if self.ttl == NEVER:
            return _FETCHED | _IN_SECONDS | _AMOUNT
        return _FETCHED | (self.ttl if self.ttl <= _AMOUNT else _IN_SECONDS | self.ttl // 1000)

    def read(self, handle: _core.Handle, key: Key) -> tuple[Any, int, int]:
        """The value, its version, and for how long it has been stale: NEVER if there is none."""
        value, version, age, _, flags = handle.entry(key)
        if value is MISSING:
            return value, version, NEVER
        code = flags & (_IN_SECONDS | _AMOUNT) if flags & _FETCHED else 0
        if flags & _FETCHED and flags & _NO_VALUE:
            return MISSING, version, NEVER
        if code <= _AMOUNT:
            return value, version, age - (code or self.ttl)
        return value, version, age - (code & _AMOUNT) * 1000


def _window(duration: Duration | None, name: str) -> int:
    return milliseconds(duration, name) if duration else 0


def fresh(handle: _core.Handle, key: Key, policy: Policy) -> Any:
    """The commonest case on its own: the value if it is fresh, and otherwise MISSING."""
    value, _, overdue = policy.read(handle, key)
    if overdue >= 0:
        return MISSING
    handle.meter(_HITS)
    return value


class Load(Gate):
    """A process's part in a flight."""

    def __init__(self, calls: Calls) -> None:
        super().__init__()
        self.loop = asyncio.get_running_loop() if isinstance(calls, Awaiting) else None
        self.error: Exception | None = None
        self.is_unshared = False  # nothing was stored, nor would be the next time


class Failure(Exception):
    """Carries an error out through coroutines, which would not let a StopIteration pass."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class Fetch:
    """One call that found no fresh value."""

    def __init__(
        self,
        calls: Calls,
        key: Key,
        loader: Callable[[], Any],
        tags: Iterable[Key],
        policy: Policy,
    ) -> None:
        self.calls = calls
        self.key = key
        self.loader = loader
        self.tags = tags
        self.policy = policy
        self.handle = calls.cache._handle
        self.attachment = calls.cache._attach()
        raw_key = key.encode(errors="surrogateescape") if isinstance(key, str) else key
        self.name = (calls.cache.namespace, raw_key)

    def result(self) -> Any:
        try:
            return run(self._serve())
        except Failure as failure:
            error = failure.error
        raise error

    async def aresult(self) -> Any:
        try:
            return await self._serve()
        except Failure as failure:
            error = failure.error
        raise error

    async def _serve(self) -> Any:
        value, _, overdue = self.policy.read(self.handle, self.key)
        if overdue < 0:
            self.handle.meter(_HITS)
            return value
        if overdue < self.policy.revalidate:
            self.handle.meter(_HITS)
            self.handle.meter(_STALE_HITS)
            self._start_refresh()
            return value
        self.handle.meter(_MISSES)
        try:
            return await self._obtain()
        except Failure as failure:
            # Read afresh: the stale value may have been invalidated during the load.
            value, _, overdue = self.policy.read(self.handle, self.key)
            if not self.policy.grace or overdue >= self.policy.grace:
                raise
            report("serving a stale value, since its loader failed", failure.error)
            self.handle.meter(_STALE_HITS)
            return value

    # Refreshing in the background.

    def _start_refresh(self) -> None:
        refreshes = self.attachment.refreshes
        # A task may be dropped with its loop before it has run.
        for name, task in list(refreshes.items()):
            if isinstance(task, asyncio.Task) and (task.done() or task.get_loop().is_closed()):
                refreshes.pop(name, None)
        if len(refreshes) >= _MOST_REFRESHES or refreshes.setdefault(self.name, self) is not self:
            return
        if isinstance(self.calls, Awaiting):
            refreshes[self.name] = asyncio.create_task(self._refresh())
            return
        context = contextvars.copy_context()
        thread = threading.Thread(
            target=lambda: context.run(run, self._refresh()), name="larder-refresh", daemon=False
        )
        try:
            thread.start()
        except RuntimeError as error:
            refreshes.pop(self.name, None)
            report("cannot refresh a stale value", error)

    async def _refresh(self) -> None:
        _leading.set(())
        try:
            await self._obtain()
        except Exception as error:
            cause = error.error if isinstance(error, Failure) else error
            report("cannot refresh a stale value", cause)
        finally:
            self.attachment.refreshes.pop(self.name, None)

    # Taking part in a flight.

    async def _obtain(self) -> Any:
        while True:
            value, version, overdue = self.policy.read(self.handle, self.key)
            if overdue < 0:
                return value
            try:
                value = await self._attempt(version)
            except LoadError as error:
                raise Failure(error) from None
            except UnavailableError as error:
                report("loading a value without the cache", error)
                break
            if value is not MISSING:
                return value
        return await self._load()

    async def _attempt(self, version: int) -> Any:
        """The value, or MISSING to start again."""
        begin = (self.key, self.policy.lease, self.tags, version)
        begun = await self.calls.begin(*begin, False)
        if begun is None:
            return MISSING
        load, loads = Load(self.calls), self.attachment.loads
        if begun[1]:
            loads[self.name] = load
        elif (other := loads.setdefault(self.name, load)) is not load:
            return await self._follow(other)
        try:
            if not begun[1] and (begun := await self.calls.begin(*begin, True)) is None:
                return MISSING
            flight, leads = begun
            if leads:
                return await self._lead(load, flight)
            return await self.calls.outcome(self.key, flight)
        except (Failure, LoadError) as error:
            load.error = error.error if isinstance(error, Failure) else error
            raise
        except UnavailableError:
            load.is_unshared = True
            raise
        finally:
            if loads.get(self.name) is load:
                loads.pop(self.name, None)
            load.open()

    async def _follow(self, load: Load) -> Any:
        if load in _leading.get():
            raise RecursionError(f"the loader of {self.key!r} fetches that same key")
        # To block a loop while one of its tasks is loading would be to wait for ever.
        if isinstance(self.calls, Blocking) and load.loop and load.loop is _running_loop():
            return await self._load()
        lease = self.policy.lease
        await self.calls.wait(load, None if lease == NEVER else lease / 1000)
        if load.error is not None:
            raise Failure(load.error)
        return await self._load() if load.is_unshared else MISSING

    async def _lead(self, load: Load, flight: int) -> Any:
        outer = _leading.get()
        try:
            _leading.set((*outer, load))
            value = await self._load()
            load.is_unshared = not await self._land(flight, value)
        except Failure as failure:
            self.calls.post(_core.FLIGHT_ABANDON, self.key, flight, _describe(failure.error))
            raise
        except BaseException:
            self.calls.post(_core.FLIGHT_ABANDON, self.key, flight)
            raise
        finally:
            _leading.set(outer)
        return value

    async def _land(self, flight: int, value: object) -> bool:
        policy = self.policy
        entry = (value, policy.lifetime, self.tags, policy.user_flags())
        try:
            await self.calls.call(_core.FLIGHT_LAND, self.key, flight, *entry)
        except (TooLargeError, UnavailableError) as error:
            report("cannot store a loaded value", error)
            return False
        return True

    async def _load(self) -> Any:
        began = time.perf_counter_ns()
        try:
            value = self.loader()
            if isinstance(self.calls, Awaiting):
                return await value if inspect.isawaitable(value) else value
        except Exception as error:
            self.handle.meter(_LOAD_ERRORS)
            raise Failure(error) from None
        finally:
            self.handle.meter(_LOADS)
            self.handle.meter(_LOAD_US, (time.perf_counter_ns() - began) // 1000)
        if inspect.iscoroutine(value):
            value.close()
            raise TypeError("the loader is asynchronous: use afetch()")
        return value


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def _describe(error: Exception) -> bytes:
    try:
        text = f"{type(error).__name__}: {error}"
    except Exception:
        text = type(error).__name__
    return text[:500].encode(errors="replace")
