"""Exceptions, and the log for trouble that is not raised."""

import logging
import time

logger = logging.getLogger("larder")


class LarderError(Exception):
    """The base of Larder's own exceptions."""

    __module__ = "larder"


class UnavailableError(LarderError):
    """The cache cannot be used: its primary does not start or answer, or refuses this process."""

    __module__ = "larder"


class TooLargeError(LarderError, ValueError):
    """A key, value, tag or duration is over its limit."""

    __module__ = "larder"


class LoadError(LarderError):
    """The load that this caller waited for failed in another process."""

    __module__ = "larder"


# By larder_status.
_CLASSES: dict[int, type[Exception]] = {
    5: TypeError,
    6: OverflowError,
    7: TooLargeError,
    8: ValueError,
    19: LoadError,
}

_QUIET_SECONDS = 10
_quiet_until: dict[tuple[str, type], float] = {}


def error_for(status: int, message: bytes) -> Exception:
    return _CLASSES.get(status, UnavailableError)(message.decode(errors="replace"))


def report(what: str, error: BaseException) -> None:
    """Log trouble, but each kind only now and then: an outage repeats it on every request."""
    kind, now = (what, type(error)), time.monotonic()
    if now >= _quiet_until.get(kind, now):
        _quiet_until[kind] = now + _QUIET_SECONDS
        trace = None if isinstance(error, LarderError) else error
        logger.warning("%s: %s", what, error, exc_info=trace)
