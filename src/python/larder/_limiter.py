"""Rate limiters."""

import asyncio
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from larder import _core
from larder._arguments import Key
from larder._errors import UnavailableError, report

if TYPE_CHECKING:
    from larder._cache import Cache

Algorithm: TypeAlias = Literal["fixed", "sliding", "gcra"]
OnOutage: TypeAlias = Literal["fail", "admit", "refuse"]

# In the order of larder_algorithm.
_ALGORITHMS = ("fixed", "sliding", "gcra")
_ON_OUTAGE = ("fail", "admit", "refuse")


@dataclass(slots=True)
class Decision:
    """A limiter's answer, which is true if the request is admitted."""

    admitted: bool
    limit: int
    remaining: int
    reset_after: float
    """Seconds until the whole limit remains again."""
    retry_after: float
    """Seconds until this request could be admitted; 0 if it was."""

    def __bool__(self) -> bool:
        return self.admitted

    @property
    def headers(self) -> dict[str, str]:
        """The X-RateLimit headers for the response, and Retry-After for a refusal."""
        headers = {
            "X-RateLimit-Limit": str(self.limit),
            "X-RateLimit-Remaining": str(self.remaining),
            "X-RateLimit-Reset": str(math.ceil(self.reset_after)),
        }
        if not self.admitted:
            headers["Retry-After"] = str(math.ceil(self.retry_after))
        return headers


class Limiter:
    """A rate that holds for each key across all processes. Cache.limiter() makes one."""

    def __init__(
        self,
        cache: "Cache",
        rate: str,
        *,
        algorithm: Algorithm,
        burst: int | None,
        name: str,
        on_outage: OnOutage,
    ) -> None:
        if not isinstance(rate, str):
            raise TypeError(f'rate must be text such as "100/1m", not {rate!r}')
        if algorithm not in _ALGORITHMS:
            raise ValueError(f"algorithm must be one of {_ALGORITHMS}, not {algorithm!r}")
        if on_outage not in _ON_OUTAGE:
            raise ValueError(f"on_outage must be one of {_ON_OUTAGE}, not {on_outage!r}")
        burst = 0 if burst is None else _positive(burst, "burst")
        self._cache = cache
        self._rate = _core.parse_rate(rate, _ALGORITHMS.index(algorithm), burst)
        self._prefix = f"{name}:" if name else ""
        self._on_outage = on_outage

    def take(self, key: Key, cost: int = 1, *, idempotency_key: Key | None = None) -> Decision:
        """Take `cost` permits, all or none. A repeated idempotency key takes nothing more."""
        request = (self._key(key), self._rate, _positive(cost, "cost"), idempotency_key)
        try:
            return Decision(*self._cache._handle.call(_core.LIMIT, *request))
        except UnavailableError as error:
            return self._decide_alone(error)

    async def atake(
        self, key: Key, cost: int = 1, *, idempotency_key: Key | None = None
    ) -> Decision:
        request = (self._key(key), self._rate, _positive(cost, "cost"), idempotency_key)
        try:
            return Decision(*await self._cache._awaiting.call(_core.LIMIT, *request))
        except UnavailableError as error:
            return self._decide_alone(error)

    def peek(self, key: Key, cost: int = 1) -> Decision:
        """Return what take() would decide, and take nothing."""
        request = (self._key(key), self._rate, _positive(cost, "cost"))
        try:
            return Decision(*self._cache._handle.call(_core.LIMIT_PEEK, *request))
        except UnavailableError as error:
            return self._decide_alone(error)

    async def apeek(self, key: Key, cost: int = 1) -> Decision:
        if await self._cache._aopens():
            return self.peek(key, cost)
        return await asyncio.to_thread(self.peek, key, cost)

    def reset(self, key: Key) -> None:
        """Give the key all its permits back."""
        self._cache._handle.call(_core.LIMIT_RESET, self._key(key), self._rate)

    async def areset(self, key: Key) -> None:
        await asyncio.to_thread(self.reset, key)

    def _key(self, key: Key) -> Key:
        if isinstance(key, str):
            return self._prefix + key
        return self._prefix.encode() + key if isinstance(key, bytes) else key

    def _decide_alone(self, error: UnavailableError) -> Decision:
        if self._on_outage == "fail":
            raise error
        report("a limiter is deciding without the cache", error)
        limit, _, _, burst = self._rate
        admitted = self._on_outage == "admit"
        return Decision(admitted, burst or limit, 0, 0.0, 0.0 if admitted else 1.0)


def _positive(number: int, name: str) -> int:
    if number < 1:
        raise ValueError(f"{name} must be at least 1, not {number!r}")
    return number
