import http.client
import json
import signal
import socket
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import end, until

GUNICORN = "gunicorn wsgi:app --workers 2 --bind fd://{fd} --no-control-socket"
SERVERS = {
    f"{kind}{preload}": f"{GUNICORN} --worker-class {kind} {extra} {preload}"
    for kind, extra in [("sync", ""), ("gthread", "--threads 4"), ("gevent", "")]
    for preload in ["", "--preload"]
}
SERVERS["uvicorn"] = "uvicorn asgi:app --workers 2 --fd {fd} --timeout-worker-healthcheck 60"


class Site:
    def __init__(self, port):
        self.port = port
        self.counted = 0

    def get(self, path):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=100)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def crowd(self, path, count):
        with ThreadPoolExecutor(8) as pool:
            return list(pool.map(self.get, [path] * count))

    def count_on_two_workers(self):
        """Check that no count is lost or repeated, and return the workers' pids."""
        pids = set()
        while len(pids) < 2:
            answers = [json.loads(body) for _, body in self.crowd("/count", 16)]
            counts = sorted(answer["count"] for answer in answers)
            assert counts == list(range(self.counted + 1, self.counted + 17))
            self.counted += 16
            pids.update(answer["pid"] for answer in answers)
        return pids


@pytest.fixture(params=SERVERS)
def site(request):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        fd = listener.fileno()
        command = [sys.executable, "-m", *SERVERS[request.param].format(fd=fd).split()]
        server = subprocess.Popen(command, cwd=Path(__file__).parent / "apps", pass_fds=[fd])
        port = listener.getsockname()[1]
    yield Site(port)
    server.terminate()
    server.wait()


def test_workers_share_entries_loads_and_limits_whoever_is_killed(site, cache):
    pids = site.count_on_two_workers()

    with ThreadPoolExecutor(1) as pool:
        stampede = pool.submit(site.crowd, "/slow", 16)
        until(lambda: cache.stats()["fetch_misses"] >= 2)
        cache["release"] = True
    assert [json.loads(body) for _, body in stampede.result()] == [{"load": 1}] * 16

    def statuses(count):
        return Counter(
            (path, status)
            for path in ("/limited", "/limits")
            for status, _ in site.crowd(path, count)
        )

    seen = statuses(10)
    end(pids.pop(), signal.SIGKILL)
    seen += statuses(10)
    end(cache.stats()["pid"], signal.SIGKILL)
    seen += statuses(10)
    assert seen == {
        ("/limited", 200): 25,
        ("/limited", 429): 5,
        ("/limits", 200): 25,
        ("/limits", 429): 5,
    }

    site.count_on_two_workers()
    assert json.loads(site.get("/slow")[1]) == {"load": 1}
