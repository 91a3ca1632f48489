"""The Cache class."""

import asyncio
import inspect
import math
import os
from collections.abc import (
    Awaitable,
    Callable,
    ItemsView,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    MutableMapping,
    ValuesView,
)
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar, overload

from larder import _core
from larder._application import calling_project
from larder._arguments import NEVER, Duration, Key, milliseconds, several
from larder._attachment import Address, Attachment, Setting, attach, check_settings, detach
from larder._calls import Awaiting, Blocking
from larder._core import MISSING
from larder._errors import UnavailableError, report
from larder._fetch import Fetch, Policy, fresh
from larder._limiter import Algorithm, Limiter, OnOutage
from larder._memoize import Memoized, Tags, memoize
from larder._serializers import Codec, SerializerChoice
from larder._views import Items, Keys, Values

K = TypeVar("K", bound=Key)
P = ParamSpec("P")
T = TypeVar("T")
CacheT = TypeVar("CacheT", bound="Cache")


@dataclass(frozen=True, slots=True)
class Entry:
    """A value, and what the cache knew about it when it was read."""

    value: Any
    version: int
    """For compare_and_set(). Every store and increment of the key raises it."""
    age: float
    """Seconds since it was stored."""
    ttl: float
    """Seconds until it expires, or math.inf."""


class Cache(_core.CacheBase, MutableMapping[Key, Any]):
    """One namespace of a cache that all the processes which name its directory share.

    It is safe across fork(), threads, greenlets and event loops. The first use starts the cache's
    primary process unless one is running. Each method that may have to wait has a twin for
    asyncio, whose name begins with "a".

    Args:
        dir: The cache's directory. Default: $LARDER_DIR, else one of the application's own.
        namespace: Keeps these keys, tags and limiters apart from others in the same cache.
        ttl: The lifetime of an entry that is stored without one.
        serializer: For values other than bytes, text, numbers, booleans and None.
        timeout: How long one call may wait for the primary.
        buffered: Whether changes are made in shared memory, without waiting for the primary.
        trusted_user: Another user whose primary this process accepts.
        application: What names the default directory. Default: the calling code's project.
        settings: For a primary that this starts, such as memory="256M".
    """

    __module__ = "larder"

    def __init__(
        self,
        dir: str | os.PathLike[str] | None = None,
        *,
        namespace: str = "default",
        ttl: Duration | None = None,
        serializer: SerializerChoice = "msgpack",
        timeout: Duration = 5,
        buffered: bool = True,
        trusted_user: str | int | None = None,
        application: str | None = None,
        **settings: Setting,
    ) -> None:
        if dir is not None and not os.fspath(dir):
            raise ValueError("dir is empty: give None for the default")
        if not isinstance(namespace, str):
            raise TypeError(f"namespace must be str, not {namespace!r}")
        if not 0 < len(namespace.encode()) <= 255 or "\0" in namespace:
            raise ValueError(f"namespace must be 1 to 255 bytes, with no NUL: {namespace!r}")
        dir = dir or os.environ.get("LARDER_DIR")
        self._address = Address(
            os.fsencode(os.path.realpath(os.path.expanduser(dir)) if dir else ""),
            os.fsencode("" if dir else application or calling_project()),
            milliseconds(timeout, "timeout"),
            bool(buffered),
            None if trusted_user is None else str(trusted_user),
        )
        self._settings = check_settings(settings)
        self._namespace = namespace
        self._ttl = 0 if ttl is None else milliseconds(ttl)
        self._codec = Codec(serializer)
        self._blocking = Blocking(self)
        self._awaiting = Awaiting(self)
        self._attachment: Attachment | None = attach(self, self._address, self._settings)

    # Opening and closing.

    @property
    def directory(self) -> str:
        """The cache's directory, as the command line's --dir takes it."""
        return os.fsdecode(self._address.directory) or self._handle.directory()

    @property
    def namespace(self) -> str:
        return self._namespace

    def close(self) -> None:
        """Let go of the cache, whose contents stay. Using this object opens it again."""
        attachment, self._attachment = self._attachment, None
        del self._handle
        if attachment is not None:
            detach(self, attachment)

    def __enter__(self: CacheT) -> CacheT:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        directory = os.fsdecode(self._address.directory) or None
        return f"{type(self).__name__}({directory!r}, namespace={self._namespace!r})"

    def _attach(self) -> Attachment:
        attachment = self._attachment
        if attachment is None:
            attachment = self._attachment = attach(self, self._address, self._settings)
        return attachment

    def _open(self) -> _core.Handle:
        return self._attach().open_namespace(self._namespace, self._codec)

    def _opens(self) -> bool:
        """For those who can do without the cache."""
        try:
            return self._handle is not None
        except UnavailableError as error:
            report("cannot open the cache", error)
            return False

    async def _aopens(self) -> bool:
        try:
            return await self._awaiting.handle() is not None
        except UnavailableError as error:
            report("cannot open the cache", error)
            return False

    def _lifetime(self, ttl: Duration | None) -> int:
        return self._ttl if ttl is None else milliseconds(ttl)

    def _terms(self, ttl: Duration | None, tags: Iterable[str]) -> tuple[int, tuple[Key, ...]]:
        return self._ttl if ttl is None else milliseconds(ttl), () if tags == () else _tags(tags)

    # Reading. get() is the extension's.

    async def aget(self, key: Key, default: Any = None) -> Any:
        if not self._is_open:
            await self._awaiting.handle()
        return self.get(key, default)

    def get_many(self, keys: Iterable[K]) -> dict[K, Any]:
        """Return the values of those keys that are present."""
        return self._handle.get_many(several(keys, "keys"))

    async def aget_many(self, keys: Iterable[K]) -> dict[K, Any]:
        await self._awaiting.handle()
        return self.get_many(keys)

    def get_entry(self, key: Key) -> Entry | None:
        """Return the value with its version and times, or None."""
        value, version, age, ttl, _ = self._handle.entry(key)
        if value is MISSING:
            return None
        return Entry(value, version, age / 1000, math.inf if ttl == NEVER else ttl / 1000)

    async def aget_entry(self, key: Key) -> Entry | None:
        await self._awaiting.handle()
        return self.get_entry(key)

    def stats(self) -> dict[str, int | float]:
        """Return the statistics of the whole cache, by the names that `larder stats` has."""
        return self._handle.stats()

    async def astats(self) -> dict[str, int | float]:
        return await asyncio.to_thread(self.stats)

    # Storing.

    def set(
        self, key: Key, value: Any, ttl: Duration | None = None, *, tags: Iterable[str] = ()
    ) -> None:
        """Store a value. With a `ttl` of math.inf it does not expire, whatever the default."""
        self._handle.call(_core.SET, key, value, *self._terms(ttl, tags))

    async def aset(
        self, key: Key, value: Any, ttl: Duration | None = None, *, tags: Iterable[str] = ()
    ) -> None:
        await self._awaiting.call(_core.SET, key, value, *self._terms(ttl, tags))

    def add(
        self, key: Key, value: Any, ttl: Duration | None = None, *, tags: Iterable[str] = ()
    ) -> bool:
        """Store a value only if the key is absent. Return whether it was stored."""
        return bool(self._handle.call(_core.ADD, key, value, *self._terms(ttl, tags)))

    async def aadd(
        self, key: Key, value: Any, ttl: Duration | None = None, *, tags: Iterable[str] = ()
    ) -> bool:
        return bool(await self._awaiting.call(_core.ADD, key, value, *self._terms(ttl, tags)))

    def compare_and_set(
        self,
        key: Key,
        value: Any,
        version: int,
        ttl: Duration | None = None,
        *,
        tags: Iterable[str] = (),
    ) -> bool:
        """Store a value only if the entry is still at the version that get_entry() gave."""
        return bool(self._handle.call(_core.CAS, key, value, *self._terms(ttl, tags), version))

    async def acompare_and_set(
        self,
        key: Key,
        value: Any,
        version: int,
        ttl: Duration | None = None,
        *,
        tags: Iterable[str] = (),
    ) -> bool:
        terms = self._terms(ttl, tags)
        return bool(await self._awaiting.call(_core.CAS, key, value, *terms, version))

    def set_many(
        self, mapping: Mapping[K, Any], ttl: Duration | None = None, *, tags: Iterable[str] = ()
    ) -> None:
        """Store each value in turn. An error leaves the earlier ones stored."""
        call, terms = self._handle.call, self._terms(ttl, tags)
        for key, value in mapping.items():
            call(_core.SET, key, value, *terms)

    async def aset_many(
        self, mapping: Mapping[K, Any], ttl: Duration | None = None, *, tags: Iterable[str] = ()
    ) -> None:
        terms = self._terms(ttl, tags)
        for key, value in list(mapping.items()):
            await self._awaiting.call(_core.SET, key, value, *terms)

    def touch(self, key: Key, ttl: Duration | None = None) -> bool:
        """Give an entry a new lifetime. Return whether it was present."""
        return bool(self._handle.call(_core.TOUCH, key, self._lifetime(ttl)))

    async def atouch(self, key: Key, ttl: Duration | None = None) -> bool:
        return bool(await self._awaiting.call(_core.TOUCH, key, self._lifetime(ttl)))

    # Counting.

    def incr(
        self,
        key: Key,
        delta: int = 1,
        ttl: Duration | None = None,
        *,
        idempotency_key: Key | None = None,
    ) -> int:
        """Add to an integer atomically, and return the sum.

        An absent key starts from 0 and gets `ttl`; one that is present keeps its expiry. For a
        minute, a call that repeats an idempotency key adds nothing and gets the first one's sum.
        """
        return int(self._handle.call(_core.INCR, key, delta, self._lifetime(ttl), idempotency_key))

    async def aincr(
        self,
        key: Key,
        delta: int = 1,
        ttl: Duration | None = None,
        *,
        idempotency_key: Key | None = None,
    ) -> int:
        lifetime = self._lifetime(ttl)
        return int(await self._awaiting.call(_core.INCR, key, delta, lifetime, idempotency_key))

    def decr(
        self,
        key: Key,
        delta: int = 1,
        ttl: Duration | None = None,
        *,
        idempotency_key: Key | None = None,
    ) -> int:
        """Subtract, as incr() adds."""
        return self.incr(key, -delta, ttl, idempotency_key=idempotency_key)

    async def adecr(
        self,
        key: Key,
        delta: int = 1,
        ttl: Duration | None = None,
        *,
        idempotency_key: Key | None = None,
    ) -> int:
        return await self.aincr(key, -delta, ttl, idempotency_key=idempotency_key)

    # Removing.

    def delete(self, key: Key) -> bool:
        """Remove an entry. Return whether it was present."""
        return bool(self._handle.call(_core.DELETE, key))

    async def adelete(self, key: Key) -> bool:
        return bool(await self._awaiting.call(_core.DELETE, key))

    def delete_many(self, keys: Iterable[Key]) -> int:
        """Remove entries. Return how many were present."""
        return sum(map(self.delete, several(keys, "keys")))

    async def adelete_many(self, keys: Iterable[Key]) -> int:
        return sum([await self.adelete(key) for key in several(keys, "keys")])

    def invalidate(self, *tags: str) -> None:
        """Remove every entry that has any of the tags, in one atomic step."""
        if tags:
            self._handle.call(_core.INVALIDATE, tags)

    async def ainvalidate(self, *tags: str) -> None:
        if tags:
            await self._awaiting.call(_core.INVALIDATE, tags)

    def flush(self, prefix: Key = "") -> None:
        """Remove every entry of the namespace whose key has the prefix, in one atomic step."""
        self._handle.call(_core.FLUSH, prefix)

    async def aflush(self, prefix: Key = "") -> None:
        await self._awaiting.call(_core.FLUSH, prefix)

    # Loading.

    def fetch(
        self,
        key: Key,
        loader: Callable[[], T],
        ttl: Duration | None = None,
        *,
        tags: Iterable[str] = (),
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
        lease: Duration = 30,
    ) -> T:
        """Return the key's value. On a miss, one caller in all the processes runs loader().

        Args:
            stale_while_revalidate: For how long after `ttl` the old value is returned at once,
                while a load runs in the background.
            stale_if_error: For how long after `ttl` the old value stands in for a failed load.
            lease: How long a load may take before a caller that waits for it takes over.
        """
        policy = self._policy(loader, ttl, stale_while_revalidate, stale_if_error, lease)
        entry_tags = _tags(tags)
        if not self._opens():
            return loader()
        value: T = fresh(self._handle, key, policy)
        if value is MISSING:
            value = Fetch(self._blocking, key, loader, entry_tags, policy).result()
        return value

    async def afetch(
        self,
        key: Key,
        loader: Callable[[], Awaitable[T] | T],
        ttl: Duration | None = None,
        *,
        tags: Iterable[str] = (),
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
        lease: Duration = 30,
    ) -> T:
        policy = self._policy(loader, ttl, stale_while_revalidate, stale_if_error, lease)
        entry_tags = _tags(tags)
        if not (self._is_open or await self._aopens()):
            loaded = loader()
            return await loaded if inspect.isawaitable(loaded) else loaded
        value: T = fresh(self._handle, key, policy)
        if value is MISSING:
            value = await Fetch(self._awaiting, key, loader, entry_tags, policy).aresult()
        return value

    def _policy(self, loader: object, ttl: Duration | None, *rest: Any) -> Policy:
        if not callable(loader):
            raise TypeError(f"the loader must be a function of no arguments, not {loader!r}")
        return Policy(self._lifetime(ttl), *rest)

    @overload
    def memoize(self, ttl: Callable[P, T], /) -> Memoized[P, T]: ...

    @overload
    def memoize(
        self,
        ttl: Duration | None = None,
        *,
        tags: Tags = (),
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
        lease: Duration = 30,
        key: Callable[..., object] | None = None,
        name: str | None = None,
    ) -> Callable[[Callable[P, T]], Memoized[P, T]]: ...

    def memoize(
        self,
        ttl: Duration | Callable[..., Any] | None = None,
        *,
        tags: Tags = (),
        stale_while_revalidate: Duration | None = None,
        stale_if_error: Duration | None = None,
        lease: Duration = 30,
        key: Callable[..., object] | None = None,
        name: str | None = None,
    ) -> Any:
        """Decorate a plain or async function so that each call is a fetch().

        Args:
            tags: The tags, or a function of the call's arguments that returns them.
            key: A function of the call's arguments that returns what identifies the call.
                Default: all the arguments.
            name: What identifies the function. Default: its module and qualified name.
        """
        lifetime = self._lifetime(None if callable(ttl) else ttl)
        policy = Policy(lifetime, stale_while_revalidate, stale_if_error, lease)
        kept_tags: Any = tags if callable(tags) else _tags(tags)

        def decorate(function: Callable[..., Any]) -> Any:
            return memoize(self, function, policy, kept_tags, key, name)

        return decorate(ttl) if callable(ttl) else decorate

    def limiter(
        self,
        rate: str,
        *,
        algorithm: Algorithm = "fixed",
        burst: int | None = None,
        name: str = "",
        on_outage: OnOutage = "fail",
    ) -> Limiter:
        """Return a rate limiter, for a rate such as "100/1m".

        Args:
            burst: For "gcra", how many are admitted at once. Default: the rate's limit.
            name: Keeps its counts apart from other limiters' of the same algorithm and period.
            on_outage: What to do if the cache cannot decide. "fail" raises UnavailableError.
        """
        return Limiter(self, rate, algorithm=algorithm, burst=burst, name=name, on_outage=on_outage)

    # The mapping protocol. Other processes may change the cache between any two steps.

    def __getitem__(self, key: Key) -> Any:
        value = self.get(key, MISSING)
        if value is MISSING:
            raise KeyError(key)
        return value

    def __setitem__(self, key: Key, value: Any) -> None:
        self.set(key, value)

    def __delitem__(self, key: Key) -> None:
        if not self.delete(key):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str | bytes) and bool(key) and self._handle.ttl(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._handle.keys("", None))

    def __len__(self) -> int:
        return len(self._handle.keys("", None))

    def __bool__(self) -> bool:
        return bool(self._handle.keys("", None, 1))

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def keys(self, prefix: Key = "", *, tag: str | None = None) -> KeysView[str]:
        """Return a view of the keys that have the prefix and the tag, in no particular order."""
        return Keys(self, prefix, tag)

    def items(self) -> ItemsView[str, Any]:
        return Items(self)

    def values(self) -> ValuesView[Any]:
        return Values(self)

    def pop(self, key: Key, default: Any = MISSING) -> Any:
        """Remove an entry and return its value. Of several callers, only one gets it."""
        value = self.get(key, MISSING)
        if value is not MISSING and self.delete(key):
            return value
        if default is MISSING:
            raise KeyError(key)
        return default

    def setdefault(self, key: Key, default: Any = None) -> Any:
        """Return the key's value, or else add `default`. Callers that race get the same one."""
        while (entry := self._handle.entry(key))[0] is MISSING:
            version = entry[1]  # of an entry that cannot be read, if there is one
            if self.compare_and_set(key, default, version) if version else self.add(key, default):
                return default
        return entry[0]

    def clear(self) -> None:
        self.flush()


def _tags(tags: Iterable[str]) -> tuple[Key, ...]:
    return several(tags, "tags")
