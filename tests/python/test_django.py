import asyncio
import threading
from decimal import Decimal

import pytest
from django.conf import settings
from django.core.cache import CacheKeyWarning
from django.core.exceptions import ImproperlyConfigured
from django.http import HttpResponse
from django.utils.safestring import SafeString
from support import in_children, python, stopped

from larder.django import LarderCache

if not settings.configured:
    settings.configure()


@pytest.fixture
def backend(folder):
    return LarderCache(folder / "cache", {"OPTIONS": {"MEMORY": "16M", "MAX_ENTRIES": 3}})


def test_any_picklable_value_is_stored(backend):
    backend.set_many({"response": HttpResponse("hi"), "safe": SafeString("<b>"), 7: None})
    assert backend.get("response").content == b"hi"
    assert type(backend.get("safe")) is SafeString
    assert backend.get_many([7, 8]) == {7: None}


@pytest.mark.parametrize("timeout", [0, -1])
def test_a_timeout_of_zero_means_expired(backend, timeout):
    backend.set_many({"set": 1, "touched": 1, "kept": 1})
    backend.set("set", 2, timeout)
    assert backend.touch("touched", timeout)
    assert backend.add("added", 2, timeout)
    assert not backend.add("kept", 2, timeout)
    assert backend.get_many(["set", "touched", "added", "kept"]) == {"kept": 1}


def test_none_means_for_ever_and_any_other_timeout_is_taken():
    backend = LarderCache("", {"OPTIONS": {"default_ttl": 5}})
    for key, timeout in {"ever": None, "decade": 10 * 365 * 86400, "float": 600.5}.items():
        backend.set(key, 1, timeout)
    backend.set("default", 1)
    left = {key[3:]: backend.cache.get_entry(key).ttl for key in backend.cache}
    assert 200 < left["default"] <= 300 < left["float"] < left["decade"] < left["ever"]


def test_an_oversized_value_takes_the_old_one_with_it(backend, caplog):
    large = bytes(2**21)
    backend.set_many(dict.fromkeys("abc", "old"))
    backend.set("a", large)
    asyncio.run(backend.aset("b", [large]))
    assert backend.set_many({"c": large, "d": 1}) == ["c"]
    assert not backend.add("e", large)
    assert backend.get_many("abcde") == {"d": 1}
    assert "cannot store a value" in caplog.text


@pytest.mark.parametrize("start", [0, 0.5, Decimal(1), 2**63 - 100])
def test_increments_are_atomic_for_any_number(backend, start):
    async def count():
        await asyncio.gather(*(backend.aincr("n", 3) for _ in range(50)))
        for _ in range(50):
            backend.decr("n")

    backend.set("n", start, 600)
    in_children(3, lambda: asyncio.run(count()))
    assert backend.get("n") == start + 300
    assert backend.cache.get_entry(":1:n").ttl <= 600


def test_incr_refuses_an_absent_key_and_text(backend):
    with pytest.raises(ValueError, match="not found"):
        backend.incr("n")
    backend.set("n", "1")
    with pytest.raises(TypeError):
        backend.incr("n")


class Notes:
    """Says, when it is unpickled, which thread pickled it."""

    def __reduce__(self):
        return int, (threading.get_ident(),)


def test_the_async_methods_pickle_off_the_loop_where_a_queryset_may_run(backend):
    async def use():
        await backend.aset("a", Notes())
        assert await backend.aadd("b", Notes())
        assert await backend.aset_many({"c": Notes()}) == []
        assert await backend.atouch("a")
        found = await backend.aget_many("abc")
        assert await backend.adelete("a")
        assert not await backend.ahas_key("a")
        await backend.aclear()
        assert await backend.aget("b", 0) == 0
        return found

    found = asyncio.run(use())
    assert len(found) == 3
    assert threading.get_ident() not in found.values()


def test_backends_come_and_go_on_one_attachment(backend):
    for i in range(100):
        another = LarderCache("", {"KEY_PREFIX": str(i)})
        another.set("k", i)
        another.close()
    assert backend.cache.stats()["workers"] == 1


def test_clear_leaves_other_namespaces_alone(backend, cache):
    cache["k"] = 1
    backend.set("k", 2)
    backend.clear()
    assert (cache["k"], backend.has_key("k")) == (1, False)


@pytest.mark.parametrize("key", ["a b", "a\n", "k" * 300, "k" * 70_000], ids=len)
def test_a_key_that_memcached_would_refuse_gets_djangos_warning(backend, key):
    with pytest.warns(CacheKeyWarning):
        assert backend.get_or_set(key, 1) == 1


class Vanishes:
    def __reduce__(self):
        return __import__, ("a_module_that_has_gone",)


def test_a_pickle_that_no_longer_loads_is_a_miss_and_is_replaced(backend):
    backend.set("k", Vanishes())
    assert backend.get_or_set("k", "new") == backend.get("k") == "new"


def test_an_outage_is_logged_and_costs_a_miss(unusable, caplog):
    backend = LarderCache(unusable, {})
    backend.set("k", 1)
    assert (backend.get("k", 0), backend.get_many(["k"]), backend.has_key("k")) == (0, {}, False)
    assert not any([backend.add("k", 1), backend.touch("k"), backend.delete("k")])
    assert asyncio.run(backend.aget_or_set("k", 2)) == 2
    assert unusable in caplog.text


def test_a_set_that_times_out_leaves_no_stale_value():
    backend = LarderCache("", {"OPTIONS": {"timeout": 0.5}})
    backend.set("k", "old")
    with stopped(backend.cache):
        backend.set("k", bytes(100_000))
        assert backend.get("k") is None
    backend.cache.stats()
    assert backend.get("k") is None


def test_an_unknown_option_is_improperly_configured():
    with pytest.raises(ImproperlyConfigured, match="pool-class"):
        LarderCache("", {"OPTIONS": {"pool_class": "x"}})


def test_each_settings_module_has_a_cache_of_its_own(folder, monkeypatch):
    monkeypatch.delenv("LARDER_DIR")
    source = "from django.core.cache import cache; print(cache.add('k', 1))"
    added = []
    for name in "live", "staging", "live":
        (folder / f"{name}.py").write_text(
            "CACHES = {'default': {'BACKEND': 'larder.django.LarderCache'}}"
        )
        monkeypatch.setenv("DJANGO_SETTINGS_MODULE", name)
        added.append(python(source, cwd=folder))
    assert added == ["True", "True", "False"]
