"""Requests that an asyncio loop awaits."""

import asyncio
from collections import deque
from typing import Any

from larder import _core
from larder._errors import UnavailableError


class Pump:
    """One thread's requests to one cache. The loop watches the library's descriptor for them.

    A buffered write completes as it is submitted, so its caller is never suspended.
    """

    def __init__(self, handle: _core.Handle) -> None:
        self._handle = handle
        self._unsent: deque[tuple[_core.Request, asyncio.Future[Any]]] = deque()
        self._sent: dict[_core.Request, asyncio.Future[Any]] = {}
        self._watcher: asyncio.AbstractEventLoop | None = None
        self._fd = -1

    def submit(self, request: _core.Request) -> asyncio.Future[Any]:
        future = asyncio.get_running_loop().create_future()
        self._unsent.append((request, future))
        self._turn()
        return future

    def _turn(self) -> None:
        while True:
            self._send()
            completed = self._handle.poll()
            for request in completed:
                self._complete(request)
            if not (completed and self._unsent):
                break
        self._watch(asyncio.get_running_loop() if self._sent else None)

    def _send(self) -> None:
        while self._unsent:
            request, future = self._unsent[0]
            try:
                if not _is_awaited(future):
                    pass
                elif self._handle.submit(request):
                    self._sent[request] = future
                elif self._sent:
                    return
                else:
                    raise UnavailableError("the cache has no room for another request")
            except Exception as error:
                future.set_exception(error)
            self._unsent.popleft()

    def _complete(self, request: _core.Request) -> None:
        future = self._sent.pop(request, None)
        if future is not None and _is_awaited(future):
            try:
                future.set_result(request.result())
            except Exception as error:
                future.set_exception(error)

    def _watch(self, loop: asyncio.AbstractEventLoop | None) -> None:
        if loop is self._watcher:
            return
        if self._watcher is not None and not self._watcher.is_closed():
            self._watcher.remove_reader(self._fd)
        self._watcher = None
        if loop is not None:
            self._fd = self._handle.poll_fd()
            loop.add_reader(self._fd, self._turn)
            self._watcher = loop


def _is_awaited(future: asyncio.Future[Any]) -> bool:
    return not future.done() and not future.get_loop().is_closed()
