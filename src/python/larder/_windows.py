"""The three strategies of the `limits` package, on counters and compare-and-set."""

import math
import time
from array import array
from bisect import bisect_left

from larder import _core
from larder._arguments import lenient_milliseconds
from larder._calls import Calls
from larder._core import MISSING

# A moving window keeps this many admissions apart. Beyond that, those that fall in one such part
# of the period count from the last of them: a permit comes back a little late, and never early.
_PARTS = 200


def _lifetime(seconds: float) -> int:
    return lenient_milliseconds(seconds) or 1


async def _replace(calls: Calls, key: str, value: object, seconds: float, version: int) -> bool:
    operation = _core.CAS if version else _core.ADD
    return bool(await calls.call(operation, key, value, _lifetime(seconds), (), version))


def _counter(handle: _core.Handle, key: str) -> tuple[int, int]:
    value, version, *_ = handle.entry(key)
    return value if isinstance(value, int) else 0, version


# A fixed window is a counter.


async def increment(calls: Calls, key: str, expiry: float, amount: int) -> int:
    return int(await calls.call(_core.INCR, key, amount, _lifetime(expiry)))


async def count(calls: Calls, key: str) -> int:
    return _counter(await calls.handle(), key)[0]


async def expiry_time(calls: Calls, key: str) -> float:
    handle = await calls.handle()
    return time.time() + (handle.ttl(key) or handle.ttl(_log_key(key)) or 0) / 1000


async def clear(calls: Calls, key: str) -> None:
    await calls.call(_core.DELETE, key)
    await calls.call(_core.DELETE, _log_key(key))


async def reset(calls: Calls) -> int:
    removed = len((await calls.handle()).keys("", None))
    await calls.call(_core.FLUSH, "")
    return removed


# A moving window is a log of doubles: the times of admissions, oldest first, then their amounts.


def _log_key(key: str) -> str:
    return f"{key}/log"


def _read_log(
    handle: _core.Handle, key: str, expiry: float
) -> tuple["array[float]", "array[float]", int, float]:
    """The times and amounts that are in the window, the entry's version, and the time now."""
    value, version, *_ = handle.entry(_log_key(key))
    now = time.time()
    log = array("d", b"" if value is MISSING else value)
    size = len(log) // 2
    first = bisect_left(log, now - expiry, 0, size)
    return log[first:size], log[size + first :], version, now


async def acquire_moving(calls: Calls, key: str, limit: int, expiry: float, amount: int) -> bool:
    handle = await calls.handle()
    while True:
        times, amounts, version, now = _read_log(handle, key, expiry)
        if sum(amounts) + amount > limit:
            return False
        now = max(now, times[-1]) if times else now
        part = expiry / _PARTS
        if len(times) >= _PARTS and times[-1] // part == now // part:
            times[-1] = now
            amounts[-1] += amount
        else:
            times.append(now)
            amounts.append(amount)
        if await _replace(calls, _log_key(key), (times + amounts).tobytes(), expiry, version):
            return True


async def moving_window(calls: Calls, key: str, expiry: float) -> tuple[float, int]:
    times, amounts, _, now = _read_log(await calls.handle(), key, expiry)
    return times[0] if times else now, int(sum(amounts))


# A sliding window counter is a counter for each period of the clock.


def _periods(key: str, expiry: float) -> tuple[str, str, float]:
    """The keys of the previous period and the current one, and the time left of the current."""
    number, elapsed = divmod(time.time(), expiry)
    return f"{key}/{int(number) - 1}", f"{key}/{int(number)}", expiry - elapsed


async def acquire_sliding(calls: Calls, key: str, limit: int, expiry: float, amount: int) -> bool:
    handle = await calls.handle()
    while True:
        previous_key, current_key, left = _periods(key, expiry)
        previous, _ = _counter(handle, previous_key)
        current, version = _counter(handle, current_key)
        if math.floor(previous * left / expiry) + current + amount > limit:
            return False
        if await _replace(calls, current_key, current + amount, left + expiry, version):
            return True


async def sliding_window(calls: Calls, key: str, expiry: float) -> tuple[int, float, int, float]:
    handle = await calls.handle()
    previous_key, current_key, left = _periods(key, expiry)
    previous, current = _counter(handle, previous_key)[0], _counter(handle, current_key)[0]
    return previous, left if previous else 0.0, current, left + expiry


async def clear_sliding(calls: Calls, key: str, expiry: float) -> None:
    for name in _periods(key, expiry)[:2]:
        await calls.call(_core.DELETE, name)
