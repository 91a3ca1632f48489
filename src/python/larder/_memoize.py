"""Caching a function's results by its arguments."""

import dataclasses
import enum
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable
from datetime import date, time, timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, TypeAlias, TypeVar
from uuid import UUID

from larder._arguments import several
from larder._calls import Calls
from larder._core import MISSING
from larder._fetch import Fetch, Policy, fresh

if TYPE_CHECKING:
    from larder._cache import Cache

P = ParamSpec("P")
R_co = TypeVar("R_co", covariant=True)

Tags: TypeAlias = Iterable[str] | Callable[..., Iterable[str]]


class Memoized(Protocol[P, R_co]):
    """A function that Cache.memoize() has wrapped."""

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R_co: ...

    def __get__(self, instance: object, owner: type | None = None) -> "Memoized[..., R_co]": ...

    @property
    def __wrapped__(self) -> Callable[P, R_co]: ...

    def cache_key(self, *args: P.args, **kwargs: P.kwargs) -> str:
        """Return the key under which that call's result is kept."""

    def invalidate(self, *args: P.args, **kwargs: P.kwargs) -> bool:
        """Forget that call's result, in every process. Return whether there was one."""

    async def ainvalidate(self, *args: P.args, **kwargs: P.kwargs) -> bool: ...

    def cache_clear(self) -> None:
        """Forget all the function's results, in every process."""

    async def acache_clear(self) -> None: ...


_PLAIN = frozenset({str, bytes, int, float, bool, type(None)})
_BY_REPR = (str, bytes, int, float, complex, bytearray, range, timedelta)
_BY_TEXT = (date, time, Decimal, Fraction, UUID, PurePath)


def _spell(value: Any) -> str:
    """Text that stands for the value in any process, and for no other value."""
    kind = type(value)
    if kind in _PLAIN:
        return repr(value)
    if isinstance(value, enum.Enum):
        parts = [_spell(value.value)]
    elif isinstance(value, list | tuple):
        parts = [_spell(item) for item in value]
    elif isinstance(value, set | frozenset):
        parts = sorted(map(_spell, value))
    elif kind is dict:  # a subclass may have an order that matters, or several values for a key
        parts = sorted(f"{_spell(name)}:{_spell(item)}" for name, item in value.items())
    elif isinstance(value, _BY_TEXT):
        parts = [repr(f"{value} {getattr(value, 'tzinfo', '')}")]
    elif isinstance(value, _BY_REPR):
        parts = [next(base for base in _BY_REPR if isinstance(value, base)).__repr__(value)]
    elif isinstance(value, type):
        parts = [_name_of(value)]
    elif dataclasses.is_dataclass(value):
        parts = [_spell(getattr(value, field.name)) for field in dataclasses.fields(value)]
    else:
        raise TypeError(
            f"cannot make a cache key from a {kind.__qualname__}: "
            "give memoize() a key= function that returns plain data"
        )
    return f"{_name_of(kind)}({','.join(parts)})"


def _name_of(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"


def _default_name(function: Callable[..., Any]) -> str:
    qualname = getattr(function, "__qualname__", "<lambda>")
    if "<lambda>" in qualname or inspect.ismethod(function):
        raise TypeError(f"{function!r} has no name of its own: give memoize() a name=")
    if function.__module__ not in ("__main__", "__mp_main__"):
        return _name_of(function)
    # Every script is __main__. This is the name that it has when it is imported.
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    script = PurePath(scope.get("__file__", "__main__")).stem
    return f"{getattr(scope.get('__spec__'), 'name', script)}.{qualname}"


def _key_maker(
    function: Callable[..., Any], prefix: str, key: Callable[..., object] | None
) -> Callable[..., str]:
    """However a call is written, by position, by keyword or by default, it has the same key."""
    signature = inspect.signature(function)
    kinds = [parameter.kind for parameter in signature.parameters.values()]
    is_simple = all(kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD for kind in kinds)
    arity = len(kinds) if is_simple else -1

    def cache_key(*args: Any, **kwargs: Any) -> str:
        values: Iterable[object] = args
        if key is not None:
            values = [key(*args, **kwargs)]
        elif kwargs or len(args) != arity:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            values = bound.arguments.values()
        text = ",".join(map(_spell, values))
        return prefix + hashlib.blake2b(text.encode(), digest_size=16).hexdigest()

    return cache_key


def memoize(
    cache: "Cache",
    function: Callable[..., Any],
    policy: Policy,
    tags: Tags,
    key: Callable[..., object] | None,
    name: str | None,
) -> Any:
    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        raise TypeError("cannot memoize a generator function: return a list instead")
    prefix = f"{name or _default_name(function)}:"
    cache_key = _key_maker(function, prefix, key)

    def miss(calls: Calls, entry_key: str, args: Any, kwargs: Any) -> Fetch:
        entry_tags = several(tags(*args, **kwargs) if callable(tags) else tags, "tags")
        return Fetch(calls, entry_key, lambda: function(*args, **kwargs), entry_tags, policy)

    def plain(*args: Any, **kwargs: Any) -> Any:
        entry_key = cache_key(*args, **kwargs)
        if not (cache._is_open or cache._opens()):
            return function(*args, **kwargs)
        value = fresh(cache._handle, entry_key, policy)
        if value is MISSING:
            return miss(cache._blocking, entry_key, args, kwargs).result()
        return value

    async def asynchronous(*args: Any, **kwargs: Any) -> Any:
        entry_key = cache_key(*args, **kwargs)
        if not (cache._is_open or await cache._aopens()):
            return await function(*args, **kwargs)
        value = fresh(cache._handle, entry_key, policy)
        if value is MISSING:
            return await miss(cache._awaiting, entry_key, args, kwargs).aresult()
        return value

    wrapper: Any = asynchronous if inspect.iscoroutinefunction(function) else plain
    functools.update_wrapper(wrapper, function)
    wrapper.cache_key = cache_key
    wrapper.invalidate = lambda *args, **kwargs: cache.delete(cache_key(*args, **kwargs))
    wrapper.ainvalidate = lambda *args, **kwargs: cache.adelete(cache_key(*args, **kwargs))
    wrapper.cache_clear = lambda: cache.flush(prefix)
    wrapper.acache_clear = lambda: cache.aflush(prefix)
    return wrapper
