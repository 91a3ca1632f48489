import enum
import json
import math
import pickle
import random
from collections import OrderedDict
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from uuid import UUID
from zoneinfo import ZoneInfo

import msgpack
import pytest

import larder
from larder import _msgpack

SCALARS = [b"", b"\0\xff" * 200, "", "é" * 200, "\ud800", 0, -1, 2**63, -(2**200), 1.5, -0.0]
SCALARS += [math.inf, True, False, None]
STRUCTURES = [
    [[], {}, (), {1: {(2, 3): b"x"}}],
    {frozenset({1})},
    bytearray(b"x"),
    Decimal("1.10"),
    UUID(int=7),
    date(2020, 2, 29),
    time(1, 2, 3, 4, timezone.utc),
    datetime(2020, 10, 25, 1, 30, tzinfo=ZoneInfo("Europe/London"), fold=1),
    datetime(2020, 1, 1, tzinfo=timezone(timedelta(hours=2), "east")),
    timedelta(days=-1, microseconds=1),
]


@pytest.mark.parametrize("serializer", ["msgpack", "pickle"])
def test_a_value_comes_back_as_it_went_in(serializer):
    cache = larder.Cache(serializer=serializer)
    for value in [*SCALARS, *STRUCTURES, SCALARS]:
        cache["k"] = value
        assert repr(cache["k"]) == repr(value)
    cache["k"] = 10**5000
    assert cache["k"] == 10**5000


class Colour(enum.IntEnum):
    RED = 1


@pytest.mark.parametrize("value", [Colour.RED, OrderedDict(), [Fraction(1, 3)]])
def test_what_would_change_its_type_needs_pickle(cache, value):
    with pytest.raises(TypeError, match='serializer="pickle"'):
        cache["k"] = value
    pickling = larder.Cache(serializer=pickle)
    pickling["k"] = value
    assert repr(pickling["k"]) == repr(value)


def test_a_value_that_contains_itself_is_refused(cache):
    value = []
    value.append((value,))
    with pytest.raises(ValueError, match="contains itself"):
        cache["k"] = value


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_the_default_serializer_never_loads_a_pickle(cache, folder, caplog):
    larder.Cache(serializer="pickle")["k"] = Touches(folder / "ran")
    assert (cache.get("k", "miss"), cache.get_many(["k"])) == ("miss", {})
    assert "it is a pickle" in caplog.text
    assert cache.fetch("k", lambda: "loaded") == cache["k"] == "loaded"
    assert not (folder / "ran").exists()


def test_json_is_read_whatever_the_serializer(cache):
    larder.Cache(serializer="json")["k"] = {"a": (1, 2)}
    assert cache["k"] == {"a": [1, 2]}


def test_anything_with_dumps_and_loads_is_a_serializer():
    cache = larder.Cache(serializer=msgpack)
    cache.update(list=[1], bytes=b"\x91\x01")
    assert dict(cache) == {"list": [1], "bytes": b"\x91\x01"}


def plain_data(chance, depth=0):
    size = chance.choice([0, 1, 15, 16, 31, 32, 255, 256, 70_000])
    kind = chance.randrange(7 if depth < 2 else 5)
    if kind >= 5:
        items = [plain_data(chance, depth + 1) for _ in range(size % 20)]
        return items if kind == 5 else {str(i): item for i, item in enumerate(items)}
    number = chance.choice([-1, 1]) * chance.getrandbits(chance.randrange(64))
    return [number, chance.random(), "x" * size, bytes(size), chance.choice([None, True])][kind]


def test_plain_data_is_packed_as_the_reference_packs_it():
    chance = random.Random(1)
    for value in [*(plain_data(chance) for _ in range(300)), [0] * 70_000]:
        assert _msgpack.dumps(value) == msgpack.packb(value)
        assert _msgpack.loads(msgpack.packb(value)) == value


def test_formats_that_only_others_write_are_read():
    assert _msgpack.loads(msgpack.packb([1.5, 2**64 - 1], use_single_float=True)) == [
        1.5,
        2**64 - 1,
    ]
    for year, microsecond in (2020, 0), (2020, 5), (1960, 5):
        moment = datetime(year, 1, 1, 0, 0, 0, microsecond, timezone.utc)
        assert _msgpack.loads(msgpack.packb(moment, datetime=True)) == moment


def test_malformed_messagepack_is_an_error():
    whole = _msgpack.dumps([SCALARS, STRUCTURES])
    cut = [whole[:length] for length in range(len(whole))]
    for data in [*cut, whole + b"\0", b"\xc1", b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff"]:
        with pytest.raises(ValueError, match="malformed"):
            _msgpack.loads(data)


def test_the_command_line_reads_what_python_stores(cache, command):
    cache.update(text="é", integer=7, float=1.5, boolean=True, map={"a": [1, None]})
    printed = [command("get", key) for key in ("text", "integer", "float", "boolean")]
    assert printed == ["é", "7", "1.5", "true"]
    assert json.loads(command("get", "--json", "map")) == {"a": [1, None]}


def test_python_reads_what_the_command_line_stores(cache, command):
    cache.stats()
    command("set", "untyped", "x")
    command("set", "--type", "float", "float", "1.5")
    command("incr", "counter")
    assert dict(cache) == {"untyped": b"x", "float": 1.5, "counter": 1}
