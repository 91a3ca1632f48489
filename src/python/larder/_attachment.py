"""A process's connection to a cache, which all its Cache objects on that directory share."""

import os
import threading
import weakref
from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from larder import _core
from larder._arguments import milliseconds
from larder._pump import Pump
from larder._serializers import Codec
from larder._waiting import Gate

if TYPE_CHECKING:
    from larder._fetch import Load

Setting: TypeAlias = str | float | timedelta | os.PathLike[str]
Settings: TypeAlias = tuple[tuple[str, str], ...]

# No one may know that a primary was started for them, so it does not stay for ever.
_DEFAULT_SETTINGS = (("idle-stop", "10m"),)

_MOST_NAMESPACES = 1024


class Address(NamedTuple):
    directory: bytes  # or, if that is empty:
    application: bytes
    timeout_ms: int
    buffered: bool
    trusted_user: str | None


class Attachment:
    def __init__(self, address: Address, settings: Settings) -> None:
        self.address = address
        self.settings = settings
        self.users: weakref.WeakSet[object] = weakref.WeakSet()
        self._handle: _core.Handle | None = None
        self._namespaces: dict[Hashable, _core.Handle] = {}
        self.forget_callers()

    def forget_callers(self) -> None:
        """A forked child has none of the threads and tasks that were in a call."""
        self.loads: dict[Hashable, Load] = {}
        self.refreshes: dict[Hashable, object] = {}
        self._opening: dict[None, Gate] = {}
        self._local = threading.local()

    def open(self) -> _core.Handle:
        while self._handle is None:
            mine = Gate()
            gate = self._opening.setdefault(None, mine)
            if gate is not mine:
                gate.wait()
                continue
            try:
                if self._handle is None:
                    self._handle = _core.open(*self.address, _DEFAULT_SETTINGS + self.settings)
            finally:
                self._opening.pop(None, None)
                mine.open()
        return self._handle

    def open_namespace(self, name: str, codec: Codec) -> _core.Handle:
        """Handles are kept, since closing one waits for its thread's requests, even on a loop."""
        handle = self._namespaces.get((name, codec.identity))
        if handle is None:
            if len(self._namespaces) >= _MOST_NAMESPACES:
                self._namespaces = {}
            handle = self.open().namespace(name, codec.dumps, codec.loads)
            self._namespaces[name, codec.identity] = handle
        return handle

    @property
    def is_open(self) -> bool:
        return self._handle is not None

    def pump(self) -> Pump:
        pump: Pump | None = getattr(self._local, "pump", None)
        if pump is None:
            pump = self._local.pump = Pump(self.open())
        return pump


# An attachment outlives its Cache objects, unless the last is closed: some programs make one for
# each request.
_attachments: dict[tuple[Address, Settings], Attachment] = {}
_all: weakref.WeakSet[Attachment] = weakref.WeakSet()


def attach(user: object, address: Address, settings: Settings) -> Attachment:
    """Whoever gives no settings takes those that the process has for that cache already."""
    found = [a for a in list(_attachments.values()) if a.address == address and not settings]
    attachment = _attachments.get((address, settings)) or next(iter(found), None)
    if attachment is None:
        attachment = _attachments.setdefault((address, settings), Attachment(address, settings))
        _all.add(attachment)
    attachment.users.add(user)
    return attachment


def detach(user: object, attachment: Attachment) -> None:
    attachment.users.discard(user)
    if not attachment.users:
        _attachments.pop((attachment.address, attachment.settings), None)


def check_settings(given: Mapping[str, Setting]) -> Settings:
    settings = tuple(sorted((name.replace("_", "-"), _text(name, given[name])) for name in given))
    _core.check_settings(settings)
    return settings


def _text(name: str, value: Setting) -> str:
    if isinstance(value, timedelta):
        return f"{milliseconds(value, name)}ms"
    return "off" if value is False else "never" if value == float("inf") else str(value)


def _after_fork() -> None:
    for attachment in _all:
        attachment.forget_callers()


os.register_at_fork(after_in_child=_after_fork)
