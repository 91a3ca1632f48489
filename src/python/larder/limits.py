"""Storages for the `limits` package, and so for Flask-Limiter and slowapi.

Importing this module registers the schemes larder:// and async+larder://. A URI's path is the
cache's directory, and its query and the storage's options are the arguments of larder.Cache.
"""

from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from limits import storage
from limits.aio import storage as aio_storage
from limits.errors import ConfigurationError
from limits.storage.base import TimestampedSlidingWindow

from larder import _core, _windows
from larder._cache import Cache
from larder._calls import Calls, run
from larder._errors import LarderError

__all__ = ["AsyncLarderStorage", "LarderStorage"]

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def _open(uri: str | None, options: dict[str, Any]) -> Cache:
    parts = urlsplit(uri or "larder://")
    if parts.netloc:
        raise ConfigurationError(f"{uri} names a host: write larder:///DIRECTORY, or larder://")
    query: dict[str, Any] = dict(parse_qsl(parts.query))
    try:
        if "timeout" in query:
            query["timeout"] = float(query["timeout"])
        if "buffered" in query:
            if query["buffered"].lower() not in _BOOLEANS:
                raise ValueError("buffered must be true or false")
            query["buffered"] = _BOOLEANS[query["buffered"].lower()]
        return Cache(unquote(parts.path) or None, **{"namespace": "limits", **query, **options})
    except (TypeError, ValueError) as error:
        raise ConfigurationError(f"{uri}: {error}") from error


async def _answers(calls: Calls) -> bool:
    """An invalidation always goes to the primary, and starts it if need be."""
    try:
        return bool(await calls.call(_core.INVALIDATE, ("check",)))
    except LarderError:
        return False


class LarderStorage(
    storage.Storage,
    storage.MovingWindowSupport,
    storage.SlidingWindowCounterSupport,
    TimestampedSlidingWindow,
):
    """Limits that hold across all the processes of a host, under any of the three strategies."""

    STORAGE_SCHEME = ["larder"]  # noqa: RUF012

    def __init__(
        self, uri: str | None = None, wrap_exceptions: bool = False, **options: Any
    ) -> None:
        super().__init__(uri, wrap_exceptions=wrap_exceptions)
        self._calls = _open(uri, options)._blocking

    @property
    def base_exceptions(self) -> type[Exception]:
        return LarderError

    def incr(self, key: str, expiry: int, amount: int = 1) -> int:
        return run(_windows.increment(self._calls, key, expiry, amount))

    def get(self, key: str) -> int:
        return run(_windows.count(self._calls, key))

    def get_expiry(self, key: str) -> float:
        return run(_windows.expiry_time(self._calls, key))

    def check(self) -> bool:
        return run(_answers(self._calls))

    def reset(self) -> int:
        return run(_windows.reset(self._calls))

    def clear(self, key: str) -> None:
        run(_windows.clear(self._calls, key))

    def acquire_entry(self, key: str, limit: int, expiry: int, amount: int = 1) -> bool:
        return run(_windows.acquire_moving(self._calls, key, limit, expiry, amount))

    def get_moving_window(self, key: str, limit: int, expiry: int) -> tuple[float, int]:
        return run(_windows.moving_window(self._calls, key, expiry))

    def acquire_sliding_window_entry(
        self, key: str, limit: int, expiry: int, amount: int = 1
    ) -> bool:
        return run(_windows.acquire_sliding(self._calls, key, limit, expiry, amount))

    def get_sliding_window(self, key: str, expiry: int) -> tuple[int, float, int, float]:
        return run(_windows.sliding_window(self._calls, key, expiry))

    def clear_sliding_window(self, key: str, expiry: int) -> None:
        run(_windows.clear_sliding(self._calls, key, expiry))


class AsyncLarderStorage(
    aio_storage.Storage,
    aio_storage.MovingWindowSupport,
    aio_storage.SlidingWindowCounterSupport,
    TimestampedSlidingWindow,
):
    """The same for asyncio."""

    STORAGE_SCHEME = ["async+larder"]  # noqa: RUF012

    def __init__(
        self, uri: str | None = None, wrap_exceptions: bool = False, **options: Any
    ) -> None:
        super().__init__(uri, wrap_exceptions=wrap_exceptions)
        self._calls = _open(uri, options)._awaiting

    @property
    def base_exceptions(self) -> type[Exception]:
        return LarderError

    async def incr(self, key: str, expiry: int, amount: int = 1) -> int:
        return await _windows.increment(self._calls, key, expiry, amount)

    async def get(self, key: str) -> int:
        return await _windows.count(self._calls, key)

    async def get_expiry(self, key: str) -> float:
        return await _windows.expiry_time(self._calls, key)

    async def check(self) -> bool:
        return await _answers(self._calls)

    async def reset(self) -> int:
        return await _windows.reset(self._calls)

    async def clear(self, key: str) -> None:
        await _windows.clear(self._calls, key)

    async def acquire_entry(self, key: str, limit: int, expiry: int, amount: int = 1) -> bool:
        return await _windows.acquire_moving(self._calls, key, limit, expiry, amount)

    async def get_moving_window(self, key: str, limit: int, expiry: int) -> tuple[float, int]:
        return await _windows.moving_window(self._calls, key, expiry)

    async def acquire_sliding_window_entry(
        self, key: str, limit: int, expiry: int, amount: int = 1
    ) -> bool:
        return await _windows.acquire_sliding(self._calls, key, limit, expiry, amount)

    async def get_sliding_window(self, key: str, expiry: int) -> tuple[int, float, int, float]:
        return await _windows.sliding_window(self._calls, key, expiry)

    async def clear_sliding_window(self, key: str, expiry: int) -> None:
        await _windows.clear_sliding(self._calls, key, expiry)
