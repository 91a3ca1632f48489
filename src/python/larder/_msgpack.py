"""The default serializer: MessagePack, with extensions for the standard library's plain types.

A value comes back with the type that it had, or is refused. Reading calls only the constructors
below, so stored bytes cannot run code. The extensions' numbers are part of the stored format.
"""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from larder import _core


def _clock(value: time | datetime) -> list[Any]:
    return [value.hour, value.minute, value.second, value.microsecond, value.tzinfo, value.fold]


def _from_timestamp(data: bytes) -> datetime:
    """MessagePack's own extension for a time, in its three sizes, as other languages write it."""
    if len(data) == 12:
        nanoseconds = int.from_bytes(data[:4], "big")
        seconds = int.from_bytes(data[4:], "big", signed=True)
    else:
        nanoseconds, seconds = divmod(int.from_bytes(data, "big"), 2**34)
    since = timedelta(seconds=seconds, microseconds=nanoseconds // 1000)
    return datetime(1970, 1, 1, tzinfo=timezone.utc) + since


# Each row has the number, the way to simpler values, and the way back.
_EXTENSIONS: dict[type, tuple[int, Callable[[Any], object], Callable[[Any], object]]] = {
    tuple: (64, list, tuple),
    set: (65, list, set),
    frozenset: (66, list, frozenset),
    int: (67, hex, lambda text: int(text, 16)),
    str: (
        68,
        lambda text: text.encode(errors="surrogatepass"),
        lambda data: data.decode(errors="surrogatepass"),
    ),
    bytearray: (69, bytes, lambda data: bytearray(memoryview(data))),
    Decimal: (70, str, Decimal),
    UUID: (71, lambda uuid: uuid.bytes, lambda data: UUID(bytes=data)),
    date: (72, date.toordinal, date.fromordinal),
    time: (73, _clock, lambda parts: time(*parts[:5], fold=parts[5])),
    datetime: (
        74,
        lambda value: [value.year, value.month, value.day, *_clock(value)],
        lambda parts: datetime(*parts[:8], fold=parts[8]),
    ),
    timedelta: (
        75,
        lambda value: [value.days, value.seconds, value.microseconds],
        lambda parts: timedelta(*parts),
    ),
    timezone: (76, lambda zone: list(zone.__getinitargs__()), lambda parts: timezone(*parts)),
    ZoneInfo: (77, lambda zone: zone.key, ZoneInfo),
}

_RESTORERS = {number: restore for number, _, restore in _EXTENSIONS.values()}
_RESTORERS[-1] = _from_timestamp


def _reduce(value: object) -> tuple[int, object]:
    kind = type(value)
    if kind not in _EXTENSIONS:
        raise TypeError(
            f"cannot store a {kind.__module__}.{kind.__qualname__}: convert it to plain data, "
            'or use Cache(serializer="pickle")'
        )
    number, simplify, _ = _EXTENSIONS[kind]
    return number, simplify(value)


def _restore(number: int, inner: object) -> object:
    if number not in _RESTORERS:
        raise ValueError(f"unknown MessagePack extension {number}")
    return _RESTORERS[number](inner)


def dumps(value: object) -> bytes:
    return _core.pack(value, _reduce)


def loads(data: bytes) -> Any:
    return _core.unpack(data, _restore)
