"""Changes as a framework's cache backend makes them: trouble is logged, and costs a miss.

A lifetime is in milliseconds, where 0 means that the entry has expired already.
"""

from typing import Any

from larder import _core
from larder._calls import Calls
from larder._core import MISSING
from larder._errors import LarderError, report


async def store(calls: Calls, key: str, value: object, lifetime: int) -> bool:
    """A value that is not stored takes the older one with it."""
    try:
        if lifetime:
            await calls.call(_core.SET, key, value, lifetime)
            return True
    except LarderError as error:
        report("cannot store a value", error)
    return await delete(calls, key) is not None and not lifetime


async def add(calls: Calls, key: str, value: object, lifetime: int) -> bool:
    try:
        if not lifetime:
            return (await calls.handle()).ttl(key) is None
        if await calls.call(_core.ADD, key, value, lifetime):
            return True
        # An entry that cannot be read counts as absent, or get_or_set() could never replace it.
        found, version, *_ = (await calls.handle()).entry(key)
        if found is not MISSING or not version:
            return False
        return bool(await calls.call(_core.CAS, key, value, lifetime, (), version))
    except LarderError as error:
        report("cannot store a value", error)
        return False


async def touch(calls: Calls, key: str, lifetime: int) -> bool:
    if not lifetime:
        return bool(await delete(calls, key))
    try:
        return bool(await calls.call(_core.TOUCH, key, lifetime))
    except LarderError as error:
        report("cannot touch an entry", error)
        return False


async def delete(calls: Calls, key: str) -> bool | None:
    """Whether it was present; None if it may still be."""
    try:
        return bool(await calls.call(_core.DELETE, key))
    except LarderError as error:
        report("cannot delete an entry", error)
        return None


async def increment(calls: Calls, key: str, delta: Any, lifetime: int | None) -> Any:
    """Add any number to any other, atomically. An absent key is MISSING without a lifetime."""
    try:
        total = await calls.call(_core.INCR, key, delta, lifetime or 0, None, lifetime is None)
        return MISSING if total is None else total
    except (TypeError, OverflowError):
        pass  # the cache itself adds only 64-bit integers
    while True:
        value, version, _, left, _ = (await calls.handle()).entry(key)
        if value is not MISSING:
            total = value + delta
            if await calls.call(_core.CAS, key, total, max(left, 1), (), version, True):
                return total
        elif lifetime is None:
            return MISSING
        elif await calls.call(
            _core.CAS if version else _core.ADD, key, delta, lifetime, (), version
        ):
            return delta
