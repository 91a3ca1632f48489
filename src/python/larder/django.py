"""A cache backend for Django.

CACHES = {"default": {"BACKEND": "larder.django.LarderCache"}}
"""

import os
import sys
from collections.abc import Iterable
from typing import Any

from asgiref.sync import sync_to_async
from django.conf import settings
from django.core.cache.backends.base import DEFAULT_TIMEOUT, MEMCACHE_MAX_KEY_LENGTH, BaseCache
from django.core.exceptions import ImproperlyConfigured
from django.utils.module_loading import import_string

from larder import _backend
from larder._application import project_of
from larder._arguments import NEVER, lenient_milliseconds
from larder._cache import Cache
from larder._calls import Calls, run
from larder._core import MISSING
from larder._errors import LarderError, report

__all__ = ["LarderCache"]

# These say how other backends make room. Larder evicts by memory.
_IGNORED_OPTIONS = ("max_entries", "cull_frequency")

# Django makes a backend for each thread and each async context.
_caches: dict[str, Cache] = {}


def _site() -> str:
    """A site is its settings module, so manage.py and task workers find the same cache."""
    name = getattr(settings, "SETTINGS_MODULE", None) if settings.configured else None
    module = sys.modules.get(name or "__main__")
    scope = vars(module) if module else {}
    return f"{project_of(scope)}:{name or scope.get('__file__', '')}"


def _cache_for(location: str | os.PathLike[str], options: dict[str, Any]) -> Cache:
    directory = location or os.environ.get("LARDER_DIR") or None
    identity = repr((directory, options))
    if identity in _caches:
        return _caches[identity]
    arguments: dict[str, Any] = {"namespace": "django", "serializer": "pickle"}
    arguments.update(
        (k.lower(), v) for k, v in options.items() if k.lower() not in _IGNORED_OPTIONS
    )
    try:
        serializer = arguments["serializer"]
        if isinstance(serializer, str) and "." in serializer:
            serializer = import_string(serializer)
        arguments["serializer"] = serializer() if isinstance(serializer, type) else serializer
        cache = Cache(directory, **{"application": _site(), **arguments})
    except (ImportError, TypeError, ValueError) as error:
        raise ImproperlyConfigured(f"LarderCache: {error}") from error
    return _caches.setdefault(identity, cache)


class LarderCache(BaseCache):
    """LOCATION is the cache's directory, and OPTIONS are the arguments of larder.Cache."""

    def __init__(self, location: str | os.PathLike[str], params: dict[str, Any]) -> None:
        super().__init__(params)
        self._cache = _cache_for(location, params.get("OPTIONS") or {})
        self._blocking = self._cache._blocking
        self._awaiting = self._cache._awaiting

    @property
    def cache(self) -> Cache:
        """The larder.Cache behind this backend, for fetch(), limiters and tags."""
        return self._cache

    def validate_key(self, key: str) -> None:
        # Django's own check takes longer than a read, so it gets only the keys that may fail it.
        if len(key) > MEMCACHE_MAX_KEY_LENGTH or " " in key or not key.isprintable():
            super().validate_key(key)

    def _lifetime(self, timeout: Any) -> int:
        if timeout is DEFAULT_TIMEOUT:
            timeout = self.default_timeout
        return NEVER if timeout is None else lenient_milliseconds(timeout)

    async def _opens(self) -> bool:
        return self._cache._is_open or await self._cache._aopens()

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        key = self.make_and_validate_key(key, version)
        try:
            return self._cache.get(key, default)
        except LarderError as error:
            report("cannot read the cache", error)
            return default

    async def aget(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        return self.get(key, default, version) if await self._opens() else default

    def get_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        names = {self.make_and_validate_key(key, version): key for key in keys}
        try:
            return {names[name]: value for name, value in self._cache.get_many(names).items()}
        except LarderError:
            values = ((key, self.get(key, MISSING, version)) for key in names.values())
            return {key: value for key, value in values if value is not MISSING}

    async def aget_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        return self.get_many(keys, version) if await self._opens() else {}

    def has_key(self, key: Any, version: int | None = None) -> bool:
        key = self.make_and_validate_key(key, version)
        try:
            return key in self._cache
        except LarderError as error:
            report("cannot read the cache", error)
            return False

    async def ahas_key(self, key: Any, version: int | None = None) -> bool:
        return await self._opens() and self.has_key(key, version)

    def set(
        self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> None:
        key = self.make_and_validate_key(key, version)
        run(_backend.store(self._blocking, key, value, self._lifetime(timeout)))

    async def aset(
        self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> None:
        key = self.make_and_validate_key(key, version)
        await _backend.store(
            self._awaiting, key, await self._portable(value), self._lifetime(timeout)
        )

    def add(
        self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> bool:
        key = self.make_and_validate_key(key, version)
        return run(_backend.add(self._blocking, key, value, self._lifetime(timeout)))

    async def aadd(
        self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> bool:
        key = self.make_and_validate_key(key, version)
        value = await self._portable(value)
        return await _backend.add(self._awaiting, key, value, self._lifetime(timeout))

    def set_many(
        self, data: dict[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> list[Any]:
        return run(self._set_many(self._blocking, data, timeout, version))

    async def aset_many(
        self, data: dict[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> list[Any]:
        data = {key: await self._portable(value) for key, value in list(data.items())}
        return await self._set_many(self._awaiting, data, timeout, version)

    async def _set_many(
        self, calls: Calls, data: dict[Any, Any], timeout: Any, version: int | None
    ) -> list[Any]:
        lifetime, failed = self._lifetime(timeout), []
        for key, value in data.items():
            name = self.make_and_validate_key(key, version)
            if not await _backend.store(calls, name, value, lifetime):
                failed.append(key)
        return failed

    async def _portable(self, value: object) -> object:
        """Pickling a QuerySet runs its query, which Django forbids on the loop's thread."""
        if type(value) in (bytes, str, int, float, bool, type(None)):
            return value
        return await sync_to_async(self._cache._codec.ahead)(value)

    def touch(self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        key = self.make_and_validate_key(key, version)
        return run(_backend.touch(self._blocking, key, self._lifetime(timeout)))

    async def atouch(
        self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> bool:
        key = self.make_and_validate_key(key, version)
        return await _backend.touch(self._awaiting, key, self._lifetime(timeout))

    def delete(self, key: Any, version: int | None = None) -> bool:
        return bool(run(_backend.delete(self._blocking, self.make_and_validate_key(key, version))))

    async def adelete(self, key: Any, version: int | None = None) -> bool:
        return bool(await _backend.delete(self._awaiting, self.make_and_validate_key(key, version)))

    def incr(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return run(self._incr(self._blocking, key, delta, version))

    async def aincr(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return await self._incr(self._awaiting, key, delta, version)

    async def _incr(self, calls: Calls, key: Any, delta: int, version: int | None) -> Any:
        key = self.make_and_validate_key(key, version)
        total = await _backend.increment(calls, key, delta, None)
        if total is MISSING:
            raise ValueError(f"Key '{key}' not found")
        return total

    def clear(self) -> None:
        self._cache.flush()

    async def aclear(self) -> None:
        await self._cache.aflush()
