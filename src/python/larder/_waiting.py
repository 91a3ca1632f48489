"""Waiting in the caller's own manner: as a thread, a greenlet or an asyncio task."""

import asyncio
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from larder._errors import UnavailableError

if TYPE_CHECKING:
    from larder._core import Handle


def _gevent() -> Any:
    """The gevent module, if the caller runs under it and may switch to another greenlet."""
    if "gevent" not in sys.modules:
        return None
    import gevent.event
    import gevent.hub
    import gevent.lock
    import gevent.monkey
    import gevent.select

    current = gevent.getcurrent()
    if isinstance(current, gevent.Greenlet):
        return gevent
    is_patched = gevent.monkey.is_module_patched("socket")
    return gevent if is_patched and not isinstance(current, gevent.hub.Hub) else None


def wait(fd: int, events: int, timeout: float) -> None:
    """Sleep for the C library, without the GIL. A signal handler's exception ends its call."""
    gevent = _gevent()
    if fd < 0:
        (gevent or time).sleep(timeout)
        return
    poller = (gevent.select if gevent else select).poll()
    poller.register(fd, events)
    poller.poll(min(timeout, 3600) * 1000)


class _Line:
    """The greenlets of one hub that have a call to make on one cache."""

    def __init__(self, gevent: Any) -> None:
        self.places = gevent.lock.Semaphore(3)
        self.outage: UnavailableError | None = None


_lines: WeakKeyDictionary[object, dict[str, _Line]] = WeakKeyDictionary()


def call_in_turn(handle: "Handle", args: tuple[Any, ...]) -> Any:
    """The library's callers poll for one of its few connections. Thousands would swamp a hub."""
    gevent = _gevent()
    if gevent is None:
        return handle.call_now(*args)
    lines, directory = _lines.setdefault(gevent.get_hub(), {}), handle.directory()
    line = lines.get(directory) or lines.setdefault(directory, _Line(gevent))
    earlier = line.outage
    with line.places:
        # Those behind a call that timed out have waited for the same primary.
        if line.outage is not earlier:
            raise UnavailableError(str(line.outage))
        try:
            return handle.call_now(*args)
        except UnavailableError as error:
            line.outage = UnavailableError(str(error))
            raise


class Gate:
    """An event that threads, greenlets and the tasks of any loop can all wait for."""

    def __init__(self) -> None:
        self.is_open = False
        self._wakers: list[Callable[[], object]] = []

    def open(self) -> None:
        self.is_open = True
        while self._wakers:
            self._wakers.pop()()

    def wait(self, timeout: float | None = None) -> None:
        gevent = _gevent()
        event = gevent.event.Event() if gevent else threading.Event()
        # In this order no lock is needed: either open() finds the waker, or this finds it open.
        self._wakers.append(event.set)
        if not self.is_open:
            event.wait(timeout)

    async def await_open(self, timeout: float | None) -> None:
        loop = asyncio.get_running_loop()
        future = loop.create_future()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(future.set_result, None)

        self._wakers.append(wake)
        if not self.is_open:
            await asyncio.wait([future], timeout=timeout)
