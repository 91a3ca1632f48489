"""The two ways to make a request: blocking, and awaiting.

Whatever takes several requests is written once, as a coroutine that is given one of the two. With
Blocking it never suspends, so run() can drive it without a loop.
"""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from larder import _core
from larder._arguments import NEVER, Key
from larder._errors import LarderError
from larder._waiting import Gate

if TYPE_CHECKING:
    from larder._cache import Cache

T = TypeVar("T")


def run(steps: Coroutine[Any, Any, T]) -> T:
    try:
        steps.send(None)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    raise AssertionError("blocking steps were suspended")


class Blocking:
    def __init__(self, cache: "Cache") -> None:
        self.cache = cache

    async def handle(self) -> _core.Handle:
        return self.cache._handle

    async def call(self, operation: int, *args: object) -> Any:
        return self.cache._handle.call(operation, *args)

    async def begin(self, key: Key, *args: object) -> Any:
        return self.cache._handle.call(_core.FLIGHT_BEGIN, key, *args)

    async def outcome(self, key: Key, flight: int) -> Any:
        return self.cache._handle.call_now(_core.FLIGHT_WAIT, key, flight, NEVER)

    async def wait(self, gate: Gate, timeout: float | None) -> None:
        gate.wait(timeout)

    def post(self, operation: int, *args: object) -> None:
        """Make a request whose outcome does not matter."""
        with suppress(LarderError):
            self.cache._handle.call(operation, *args)


class Awaiting:
    def __init__(self, cache: "Cache") -> None:
        self.cache = cache

    async def handle(self) -> _core.Handle:
        cache = self.cache
        if not cache._is_open and not cache._attach().is_open:
            await asyncio.to_thread(cache._attach().open)
        return cache._handle

    async def call(self, operation: int, *args: object) -> Any:
        if not self.cache._is_open:
            await self.handle()
        return await self._submit(operation, *args)

    async def begin(self, key: Key, *args: object) -> Any:
        """As call(), but a flight that is begun for a cancelled caller is left again."""

        def leave(begun: asyncio.Future[Any]) -> None:
            flight, leads = (None if begun.exception() else begun.result()) or (0, False)
            if leads:
                self.post(_core.FLIGHT_ABANDON, key, flight)
            elif flight:
                self.post(_core.FLIGHT_WAIT, key, flight, 0)

        future = self._submit(_core.FLIGHT_BEGIN, key, *args)
        try:
            return await asyncio.shield(future)
        except asyncio.CancelledError:
            future.add_done_callback(leave)
            raise

    async def outcome(self, key: Key, flight: int) -> Any:
        return await self._submit(_core.FLIGHT_WAIT, key, flight, NEVER)

    async def wait(self, gate: Gate, timeout: float | None) -> None:
        await gate.await_open(timeout)

    def post(self, operation: int, *args: object) -> None:
        # There is no running loop if the caller is being collected as garbage.
        with suppress(RuntimeError):
            self._submit(operation, *args).add_done_callback(asyncio.Future.exception)

    def _submit(self, operation: int, *args: object) -> asyncio.Future[Any]:
        return self.cache._attach().pump().submit(self.cache._handle.prepare(operation, *args))


Calls: TypeAlias = Blocking | Awaiting
