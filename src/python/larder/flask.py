"""A backend for Flask-Caching, which is a cachelib cache too.

cache = flask_caching.Cache(app, config={"CACHE_TYPE": "larder.flask.LarderCache"})
"""

import os
from datetime import timedelta
from typing import Any

from cachelib.serializers import BaseSerializer, SimpleSerializer
from flask import Flask
from flask_caching.backends.base import BaseCache

from larder import _backend
from larder._arguments import NEVER, lenient_milliseconds
from larder._cache import Cache
from larder._calls import run
from larder._errors import LarderError, report

__all__ = ["LarderCache"]

# While a backend has this one, the Cache does the pickling, and stores scalars natively.
_DEFAULT_SERIALIZER = SimpleSerializer()


class LarderCache(BaseCache):
    """CACHE_DIR is the cache's directory, and CACHE_OPTIONS are the arguments of larder.Cache."""

    serializer: BaseSerializer = _DEFAULT_SERIALIZER

    def __init__(
        self,
        dir: str | os.PathLike[str] | None = None,
        default_timeout: int | timedelta = 300,
        key_prefix: str | None = None,
        ignore_delete_many_errors: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(default_timeout)  # type: ignore[arg-type]
        self.ignore_delete_many_errors = ignore_delete_many_errors
        self.key_prefix = key_prefix or ""
        options = {"namespace": "flask", "serializer": "pickle", **options}
        self._cache = Cache(dir, **options)

    @classmethod
    def factory(
        cls, app: Flask, config: dict[str, Any], args: list[Any], kwargs: dict[str, Any]
    ) -> "LarderCache":
        defaults = {
            "key_prefix": config.get("CACHE_KEY_PREFIX"),
            "application": f"{app.root_path}:{app.name}",
        }
        if config.get("CACHE_SERIALIZER") is not None:
            defaults["serializer"] = "msgpack"  # whoever chose another does not want pickles read
        if not args:
            defaults["dir"] = config.get("CACHE_DIR") or None
        return cls(*args, **{**defaults, **kwargs})

    @property
    def cache(self) -> Cache:
        """The larder.Cache behind this backend, for fetch(), limiters and tags."""
        return self._cache

    def _name(self, key: str) -> str:
        return f"{self.key_prefix}{key}"

    def _lifetime(self, timeout: int | timedelta | None) -> int:
        seconds = self._normalize_timeout(timeout)
        return lenient_milliseconds(seconds) if seconds else NEVER

    def _wrap(self, value: Any) -> Any:
        """Integers are left as they are, for inc()."""
        if self.serializer is _DEFAULT_SERIALIZER or type(value) is int:
            return value
        return self.serializer.dumps(value)

    def get(self, key: str) -> Any:
        try:
            value = self._cache.get(self._name(key))
        except LarderError as error:
            report("cannot read the cache", error)
            return None
        if self.serializer is _DEFAULT_SERIALIZER or value is None or type(value) in (int, float):
            return value
        return self.serializer.loads(value)

    def has(self, key: str) -> bool:
        try:
            return self._name(key) in self._cache
        except LarderError as error:
            report("cannot read the cache", error)
            return False

    def set(self, key: str, value: Any, timeout: int | timedelta | None = None) -> bool:
        entry = (self._name(key), self._wrap(value), self._lifetime(timeout))
        return run(_backend.store(self._cache._blocking, *entry))

    def add(self, key: str, value: Any, timeout: int | timedelta | None = None) -> bool:
        entry = (self._name(key), self._wrap(value), self._lifetime(timeout))
        return run(_backend.add(self._cache._blocking, *entry))

    def delete(self, key: str) -> bool:
        return bool(run(_backend.delete(self._cache._blocking, self._name(key))))

    def clear(self) -> bool:
        try:
            self._cache.flush(self.key_prefix)
        except LarderError as error:
            report("cannot clear the cache", error)
            return False
        return True

    def inc(self, key: str, delta: int = 1) -> Any:
        lifetime = self._lifetime(None) or 1
        try:
            return run(_backend.increment(self._cache._blocking, self._name(key), delta, lifetime))
        except LarderError as error:
            report("cannot increment a counter", error)
            return None

    def dec(self, key: str, delta: int = 1) -> Any:
        return self.inc(key, -delta)
