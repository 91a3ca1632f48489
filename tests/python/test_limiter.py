import pytest
from support import in_children

import larder


@pytest.mark.parametrize("algorithm", ["fixed", "sliding", "gcra"])
def test_processes_together_are_admitted_exactly_the_limit(cache, algorithm):
    limiter = cache.limiter("100/100d", algorithm=algorithm)
    assert sum(in_children(4, lambda: sum(bool(limiter.take("ada")) for _ in range(60)))) == 100


def test_a_decision_is_ready_for_http(cache):
    limiter = cache.limiter("3/1h")
    admitted, refused = limiter.take("ada", 2), limiter.take("ada", 2)
    assert (admitted.admitted, admitted.limit, admitted.remaining, admitted.retry_after) == (
        True,
        3,
        1,
        0,
    )
    assert admitted.headers.keys() == {f"X-RateLimit-{x}" for x in ("Limit", "Remaining", "Reset")}
    assert not refused
    assert refused.headers["X-RateLimit-Remaining"] == "1"
    assert 3500 < refused.retry_after <= int(refused.headers["Retry-After"]) <= 3600


def test_a_peek_and_a_repeated_idempotency_key_take_nothing(cache):
    limiter = cache.limiter("2/1h")
    assert all(limiter.take("ada", idempotency_key="one") for _ in range(3))
    assert [limiter.peek("ada").remaining for _ in range(2)] == [1, 1]
    limiter.reset("ada")
    assert limiter.peek(b"ada").remaining == 2


def test_a_name_keeps_limiters_apart_and_a_flush_resets_none(cache):
    login, search = (cache.limiter("1/1h", name=name) for name in ("login", "search"))
    assert login.take("ada")
    assert search.take("ada")
    cache.flush()
    assert not login.take(b"ada")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda cache: cache.limiter("often"), "often"),
        (lambda cache: cache.limiter("1/1s", algorithm="bucket"), "gcra"),
        (lambda cache: cache.limiter("1/1s", burst=5), "burst"),
        (lambda cache: cache.limiter("1/1s", on_outage="allow"), "admit"),
        (lambda cache: cache.limiter("1/1s").take("k", 0), "cost"),
        (lambda cache: cache.limiter("1/1s").take("k", 2), "cost"),
    ],
)
def test_a_bad_rate_or_cost_is_named(cache, call, words):
    with pytest.raises(ValueError, match=words):
        call(cache)


def test_an_outage_is_decided_as_asked(unusable):
    cache = larder.Cache(unusable)
    assert cache.limiter("1/1s", on_outage="admit").take("k")
    assert cache.limiter("1/1s", on_outage="refuse").take("k").headers["Retry-After"] == "1"
    with pytest.raises(larder.UnavailableError):
        cache.limiter("1/1s").take("k")
