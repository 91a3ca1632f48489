"""The C extension. Durations are milliseconds, as in the library."""

from collections.abc import Callable
from typing import Any, Final, TypeAlias, final

_Key: TypeAlias = str | bytes
_Settings: TypeAlias = tuple[tuple[str, str], ...]

MISSING: Final[object]

# The operations, with their arguments and results. A rate is what parse_rate() returns.
SET: Final[int]  # key, value, ttl[, tags] -> True
ADD: Final[int]  # key, value, ttl[, tags] -> bool
CAS: Final[int]  # key, value, ttl, tags, version[, keeps_expiry] -> bool
TOUCH: Final[int]  # key, ttl -> bool
DELETE: Final[int]  # key -> bool
FLUSH: Final[int]  # prefix -> True
INVALIDATE: Final[int]  # tags -> True
INCR: Final[int]  # key, delta, ttl[, idempotency_key, needs_key] -> int, or None if absent
LIMIT: Final[int]  # key, rate, cost[, idempotency_key] -> the fields of a Decision
LIMIT_PEEK: Final[int]  # the same, but only for call()
LIMIT_RESET: Final[int]  # key, rate -> bool; only for call()
# key, lease, tags, version, joins -> (flight or 0, leads), or None if the entry has changed
FLIGHT_BEGIN: Final[int]
FLIGHT_WAIT: Final[int]  # key, flight, timeout -> the value, or MISSING
FLIGHT_LAND: Final[int]  # key, flight, value, ttl, tags, user_flags -> whether it was stored
FLIGHT_ABANDON: Final[int]  # key, flight[, message of a failure] -> bool

@final
class Request:
    def result(self) -> Any: ...

@final
class Handle:
    def namespace(
        self,
        name: str,
        dumps: Callable[[Any], tuple[int, bytes]],
        loads: Callable[[int, bytes], Any],
        /,
    ) -> Handle: ...
    def directory(self) -> str: ...
    def entry(self, key: _Key, /) -> tuple[Any, int, int, int, int]:
        """The value or MISSING, the version or 0, the age, the time left and the user flags."""
    def get_many(self, keys: tuple[_Key, ...], /) -> dict[Any, Any]: ...
    def ttl(self, key: _Key, /) -> int | None: ...
    def keys(self, prefix: _Key, tag: str | None, most: int = -1, /) -> list[str]: ...
    def stats(self) -> dict[str, int | float]: ...
    def meter(self, meter: int, amount: int = 1, /) -> None: ...
    def call(self, operation: int, /, *args: object) -> Any:
        """While another call is waiting, this goes through larder._waiting.call_in_turn()."""
    def call_now(self, operation: int, /, *args: object) -> Any: ...
    def prepare(self, operation: int, /, *args: object) -> Request: ...
    def submit(self, request: Request, /) -> bool:
        """False if there is no room until others have completed."""
    def poll(self) -> list[Request]: ...
    def poll_fd(self) -> int: ...

class CacheBase:
    _handle: Handle  # reading it calls self._open() if need be
    @property
    def _is_open(self) -> bool: ...
    def get(self, key: _Key, default: Any = None) -> Any: ...

def open(
    directory: bytes,
    application: bytes,
    timeout: int,
    buffered: bool,
    trusted_user: str | None,
    settings: _Settings,
    /,
) -> Handle: ...
def check_settings(settings: _Settings, /) -> None: ...
def parse_rate(rate: str, algorithm: int, burst: int, /) -> tuple[int, int, int, int]:
    """The limit, the period, the algorithm and the burst."""

def pack(value: object, reduce: Callable[[Any], tuple[int, object]], /) -> bytes: ...
def unpack(data: bytes, restore: Callable[[int, Any], object], /) -> Any: ...
def version() -> str: ...
