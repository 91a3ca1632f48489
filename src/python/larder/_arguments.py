"""What users give as keys, durations and tags."""

import math
from collections.abc import Iterable
from datetime import timedelta
from typing import TypeAlias

from larder._errors import TooLargeError

Key: TypeAlias = str | bytes
Duration: TypeAlias = float | timedelta

NEVER = 2**63 - 1
LONGEST_MS = 365 * 24 * 60 * 60 * 1000


def milliseconds(duration: Duration, name: str = "ttl") -> int:
    """A positive duration, of at least 1 ms; NEVER for math.inf."""
    if type(duration) is int and 0 < duration <= LONGEST_MS // 1000:
        return duration * 1000
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if isinstance(seconds, bool) or not isinstance(seconds, int | float):
        raise TypeError(f"{name} must be seconds or a timedelta, not {duration!r}")
    if not seconds > 0:
        raise ValueError(f"{name} must be more than 0, not {duration!r}")
    if seconds == math.inf:
        return NEVER
    if seconds * 1000 > LONGEST_MS:
        raise TooLargeError(f"{name} is {duration!r}; the limit is 365 days, or math.inf for none")
    return max(round(seconds * 1000), 1)


def lenient_milliseconds(duration: Duration) -> int:
    """For interfaces that take any number: 0 if it has passed, and at most the longest."""
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if seconds <= 0:
        return 0
    return LONGEST_MS if seconds >= LONGEST_MS // 1000 else math.ceil(seconds * 1000)


def several(items: Iterable[Key], name: str) -> tuple[Key, ...]:
    """A string is iterable too, and would be taken letter by letter."""
    if isinstance(items, str | bytes):
        raise TypeError(f"{name} must be a list of strings, such as [{items!r}]")
    return tuple(items)
