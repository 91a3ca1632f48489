import math
from datetime import timedelta

import flask
import flask_caching
from cachelib.serializers import JSONSerializer
from support import in_children

from larder.flask import LarderCache


def extension(app=None, **config):
    config["CACHE_TYPE"] = "larder.flask.LarderCache"
    return flask_caching.Cache(app or flask.Flask(__name__), config=config)


def test_a_view_and_a_function_are_cached_for_every_process(folder):
    app = flask.Flask(__name__)
    cache = extension(app, CACHE_DIR=str(folder / "flask"), CACHE_OPTIONS={"memory": "8M"})

    @cache.memoize()
    def count():
        return cache.cache.inc("calls")

    @app.get("/")
    @cache.cached()
    def view():
        return str(count())

    assert app.test_client().get("/").text == "1"
    assert in_children(2, lambda: app.test_client().get("/").text) == ["1", "1"]
    cache.delete_memoized(count)
    assert count() == 2
    assert cache.cache.cache.directory == str(folder / "flask")
    assert cache.cache.cache.stats()["memory_limit"] == 8 * 2**20


def test_a_timeout_of_zero_means_for_ever():
    backend = LarderCache(default_timeout=timedelta(minutes=10))
    assert all([backend.set("ever", 1, 0), backend.set("default", 1), backend.set("past", 1, -1)])
    assert backend.cache.get_entry("ever").ttl == math.inf
    assert 500 < backend.cache.get_entry("default").ttl <= 600
    assert not backend.has("past")


def test_counters_are_atomic_and_start_from_nothing():
    backend = LarderCache()
    in_children(
        3,
        lambda: [
            (backend.inc("n", 3), backend.dec("n"), backend.inc("f", 0.5)) for _ in range(100)
        ],
    )
    assert backend.get_dict("n", "f", "absent") == {"n": 600, "f": 150.0, "absent": None}


def test_an_oversized_value_fails_and_takes_the_old_one_with_it():
    backend = LarderCache()
    backend.set("a", "old")
    assert backend.set_many({"a": bytes(2**21), "b": 1}) == ["b"]
    assert backend.get("a") is None


def test_clear_removes_only_its_own_prefix():
    one, two = (extension(CACHE_KEY_PREFIX=prefix).cache for prefix in ("one:", "two:"))
    assert one.add("k", 1)
    assert two.add("k", 2)
    assert one.clear()
    assert (one.get("k"), two.get("k")) == (None, 2)


def test_a_chosen_serializer_is_used_and_no_pickle_is_read():
    extension().set("pickled", {1})
    backend = extension(CACHE_SERIALIZER=JSONSerializer).cache
    backend.set_many({"k": (1, "a"), "n": 1})
    assert (backend.get("k"), backend.inc("n"), backend.get("pickled")) == ([1, "a"], 2, None)


def test_an_outage_is_reported_as_cachelib_does(unusable):
    backend = LarderCache(unusable)
    assert (backend.get("k"), backend.inc("k")) == (None, None)
    assert not any([backend.set("k", 1), backend.add("k", 1), backend.has("k"), backend.clear()])
