import os

import pytest
from support import python

pytestmark = pytest.mark.parametrize(
    "patch", ["from gevent import monkey; monkey.patch_all()", ""], ids=["patched", "unpatched"]
)


def test_thousands_of_greenlets_load_once_and_count_exactly_on_few_connections(patch):
    printed = python(f"""
        {patch}
        import gevent, larder
        cache = larder.Cache()

        def load():
            while cache["n"] < 3000:
                gevent.sleep(0.01)
            return cache.incr("loads")

        def request(i):
            cache.incr("n", idempotency_key=str(i))
            return cache.fetch("page", load, lease=600)

        greenlets = [gevent.spawn(request, i) for i in range(3000)]
        results = {{greenlet.get() for greenlet in greenlets}}
        print(results, cache["n"], cache.stats()["workers"] <= 8)
    """)
    assert printed == "{1} 3000 True"


def test_greenlets_run_and_can_be_killed_while_one_waits_for_the_primary(patch):
    printed = python(
        f"""
        {patch}
        import gevent, larder
        from support import stopped
        cache = larder.Cache(timeout=600)
        with stopped(cache):
            killed, patient = (gevent.spawn(cache.incr, "n", idempotency_key=k) for k in "ab")
            gevent.sleep(0.05)
            killed.kill()
        print(type(killed.value).__name__, patient.get(), cache["n"])
        """,
        cwd=os.path.dirname(__file__),
    )
    assert printed == "GreenletExit 1 1"


def test_a_crowd_of_greenlets_times_out_together(patch):
    printed = python(
        f"""
        {patch}
        import gevent, larder
        from support import stopped
        cache = larder.Cache(timeout=1)

        def flush():
            try:
                cache.flush()
            except larder.UnavailableError:
                return 1

        with stopped(cache):
            print(sum(greenlet.get() for greenlet in [gevent.spawn(flush) for _ in range(1000)]))
        """,
        cwd=os.path.dirname(__file__),
    )
    assert printed == "1000"
