"""What Cache.keys(), items() and values() return. They pass over entries that vanish meanwhile."""

from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from typing import TYPE_CHECKING, Any

from larder._arguments import Key
from larder._core import MISSING

if TYPE_CHECKING:
    from larder._cache import Cache


class Keys(KeysView[str]):
    _mapping: "Cache"

    def __init__(self, cache: "Cache", prefix: Key, tag: str | None) -> None:
        self._mapping = cache
        self._filter = (prefix, tag)

    def _list(self) -> list[str]:
        return self._mapping._handle.keys(*self._filter)

    def __iter__(self) -> Iterator[str]:
        return iter(self._list())

    def __len__(self) -> int:
        return len(self._list())

    def __contains__(self, key: object) -> bool:
        return key in (self._mapping if self._filter == ("", None) else self._list())

    def __repr__(self) -> str:
        return f"Keys({self._list()!r})"


class Items(ItemsView[Any, Any]):
    _mapping: "Cache"

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        for key in self._mapping:
            if (value := self._mapping.get(key, MISSING)) is not MISSING:
                yield key, value


class Values(ValuesView[Any]):
    _mapping: "Cache"

    def __iter__(self) -> Iterator[Any]:
        return (value for _, value in self._mapping.items())

    def __contains__(self, value: object) -> bool:
        return any(found is value or found == value for found in self)
