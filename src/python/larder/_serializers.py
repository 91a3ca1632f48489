"""Values that have no native form in the cache."""

import json
import pickle
from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeAlias

from larder import _core, _msgpack
from larder._errors import LarderError, report


class Serializer(Protocol):
    """Anything with these two functions, such as a module."""

    def dumps(self, value: Any, /) -> bytes | str: ...

    def loads(self, data: bytes, /) -> Any: ...


SerializerChoice: TypeAlias = Literal["msgpack", "json", "pickle"] | Serializer

# By larder_type.
_UNTYPED, _TEXT, _INTEGER, _MSGPACK, _JSON, _PICKLE = 0, 2, 3, 7, 8, 9

_SAFE_READERS: dict[int, Callable[[bytes], Any]] = {
    _UNTYPED: bytes,
    _TEXT: bytes.decode,
    _INTEGER: int,
    _MSGPACK: _msgpack.loads,
    _JSON: json.loads,
}

_NAMED: dict[str, tuple[int, Callable[[Any], bytes | str], Callable[[bytes], Any]]] = {
    "msgpack": (_MSGPACK, _msgpack.dumps, _msgpack.loads),
    "json": (_JSON, json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode, json.loads),
    "pickle": (_PICKLE, lambda value: pickle.dumps(value, 5), pickle.loads),
}


class _Serialized(tuple[int, bytes]):
    pass


class Codec:
    """Writes with one serializer. Reads with that one, and with any that cannot run code."""

    def __init__(self, serializer: SerializerChoice) -> None:
        choice: Any = "pickle" if serializer is pickle else serializer
        choice = "json" if choice is json else choice
        if isinstance(choice, str):
            if choice not in _NAMED:
                raise ValueError(f"serializer must be one of {', '.join(_NAMED)}, not {choice!r}")
            self._type, self._dumps, loads = _NAMED[choice]
        elif hasattr(choice, "dumps") and hasattr(choice, "loads"):
            self._type, self._dumps, loads = _UNTYPED, choice.dumps, choice.loads
        else:
            raise TypeError(f"serializer must be a name, or have dumps() and loads(): {choice!r}")
        self._choice = choice  # kept, so that its id is not used again
        self.identity = choice if isinstance(choice, str) else id(choice)
        self._readers = {**_SAFE_READERS, self._type: loads}

    def dumps(self, value: object) -> tuple[int, bytes]:
        if type(value) is _Serialized:
            return value
        data = self._dumps(value)
        return self._type, data.encode() if isinstance(data, str) else data

    def ahead(self, value: object) -> object:
        """Serialize on this thread a value that another is to store."""
        return _Serialized(self.dumps(value))

    def loads(self, kind: int, data: bytes) -> Any:
        """What cannot be read is a miss, such as a pickle of a class that has since moved."""
        try:
            if kind in self._readers:
                return self._readers[kind](data)
            if kind == _PICKLE:
                raise LarderError('it is a pickle, and the cache has no serializer="pickle"')
            raise LarderError("it is in another language's own format")
        except Exception as error:
            report("cannot read a value", error)
            return _core.MISSING
