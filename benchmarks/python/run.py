"""Larder beside the caches that Python programs use, in interleaved rounds of one run."""

import argparse
import os
import re
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import lmdb
from django.conf import settings
from django.core.cache import caches

import larder

KEYS = [f"key:{i:016}" for i in range(1000)]
RECORD = {"id": 7, "name": "Ada Lovelace", "roles": ["author", "admin"], "active": True}
NAMES = {"locmem": "LocMemCache", "diskcache": "diskcache", "redis": "Redis"}
TARGETS = {"get": {"locmem": 1, "diskcache": 5, "redis": 10}, "set": {"locmem": 0.7, "redis": 10}}


def heading(title):
    print(f"\n{title}\n{'Larder':>47}  {'peer':<22}{'ratio':>10}  {'target':<12}result")


def row(label, ours, peer, theirs, ratio, target):
    verdict = "-" if target is None else "met" if ratio >= target else "NOT MET"
    wanted = "-" if target is None else f">= {target}x"
    print(f"  {label:<33}{ours:>12}  {peer:<12}{theirs:>10}{ratio:>9.2f}x  {wanted:<12}{verdict}")


def time_row(label, ours, peer, theirs, target):
    def text(ns):
        return f"{ns:.1f} ns" if ns < 1000 else f"{ns / 1000:.2f} us"

    row(label, text(ours), peer, text(theirs), theirs / ours, target)


def medians(measures, rounds):
    results = [{name: measure() for name, measure in measures.items()} for _ in range(rounds)]
    return {name: statistics.median(result[name] for result in results) for name in measures}


def time_each(one_pass, seconds):
    """Nanoseconds a key, over as many passes through the keys as fit the time."""
    began, passes = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - began) < seconds:
        one_pass()
        passes += 1
    return elapsed * 1e9 / (passes * len(KEYS))


def getting(get, keys):
    for key in keys:
        get(key)


def setting(cache, value):
    for key in KEYS:
        cache.set(key, value)


def expect(is_right, what):
    if not is_right:
        sys.exit(f"wrong result: {what}")


def through_django(rounds, seconds):
    heading("python-django: Django's cache API, 1,000 keys")
    systems = ["larder", *NAMES]
    for kind, value in ("100 bytes", b"v" * 100), ("a pickled dict", RECORD):
        passes = {
            "set": {name: partial(setting, caches[name], value) for name in systems},
            "get": {name: partial(getting, caches[name].get, KEYS) for name in systems},
        }
        for operation, each in passes.items():
            times = medians({n: partial(time_each, p, seconds) for n, p in each.items()}, rounds)
            for name in systems:
                expect(all(caches[name].get(key) == value for key in KEYS), f"{name}'s values")
            for name, peer in NAMES.items():
                target = TARGETS[operation].get(name)
                time_row(f"{operation}, {kind}", times["larder"], peer, times[name], target)


def raw(folder, rounds, seconds):
    heading("python-raw: Cache.get() of 100 bytes, 1,000 keys")
    keys, value = [key.encode() for key in KEYS], b"v" * 100
    cache = larder.Cache(f"{folder}/larder")
    cache.set_many(dict.fromkeys(keys, value))
    with lmdb.open(f"{folder}/lmdb") as environment:
        with environment.begin(write=True) as transaction:
            for key in keys:
                transaction.put(key, value)

        def with_a_transaction_each():
            for key in keys:
                with environment.begin() as transaction:
                    transaction.get(key)

        # This reader sees nothing that is written during its pass, so it is no cache's equal.
        def with_one_transaction():
            with environment.begin() as transaction:
                getting(transaction.get, keys)

        passes = {
            "larder": partial(getting, cache.get, keys),
            "a transaction for each read": with_a_transaction_each,
            "one for 1,000 reads": with_one_transaction,
        }
        times = medians({n: partial(time_each, p, seconds) for n, p in passes.items()}, rounds)
    expect(all(cache.get(key) == value for key in keys), "Larder's values")
    ours = times.pop("larder")
    for label, theirs in times.items():
        time_row(label, ours, "py-lmdb", theirs, 2)


def start(stack, command, **options):
    process = subprocess.Popen(command, **options)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    return process


def start_redis(stack, path):
    # Debian's redis-tools has the server's executable under this name. It goes by its argv[0].
    program = shutil.which("redis-server") or shutil.which("redis-check-rdb")
    if program is None:
        sys.exit("Redis is not installed")
    command = ["redis-server", "--port", "0", "--unixsocket", path, "--save", ""]
    redis = start(stack, command, executable=program, stdout=subprocess.DEVNULL)
    while not os.path.exists(path):
        expect(redis.poll() is None, "Redis did not start")
        time.sleep(0.01)


def start_gunicorn(stack, system):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        fd, url = listener.fileno(), f"http://127.0.0.1:{listener.getsockname()[1]}/"
        options = (
            f"--workers {os.cpu_count()} --bind fd://{fd} --log-level error --no-control-socket"
        )
        start(
            stack,
            [sys.executable, "-m", "gunicorn", "view", *options.split()],
            cwd=Path(__file__).parent,
            env={**os.environ, "BENCH_SYSTEM": system},
            pass_fds=[fd],
        )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        expect(response.read() == b"x" * 2000, f"the page from {system}")
    return url


def request_rate(url, seconds):
    report = subprocess.check_output(["wrk", "-t1", "-c16", f"-d{seconds}s", url], text=True)
    expect("Non-2xx" not in report, report)
    return float(re.findall(r"Requests/sec:\s+([\d.]+)", report)[0])


def under_gunicorn(stack, rounds, seconds):
    heading("python-gunicorn: A cached, rate-limited Django view, under wrk")
    urls = {system: start_gunicorn(stack, system) for system in ("larder", "redis")}
    rates = medians(
        {name: partial(request_rate, url, seconds) for name, url in urls.items()}, rounds
    )
    ours, theirs = rates["larder"], rates["redis"]
    label = f"{os.cpu_count()} sync workers"
    row(label, f"{ours:,.0f}/s", "Redis", f"{theirs:,.0f}/s", ours / theirs, None)


def stop_primary(directory):
    with larder.Cache(directory) as cache:
        pid = cache.stats()["pid"]
    os.kill(pid, signal.SIGTERM)
    while os.path.exists(f"/proc/{pid}/exe"):
        time.sleep(0.01)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only show that the programs work")
    quick = parser.parse_args().quick
    rounds, seconds = (1, 0.02) if quick else (7, 0.2)
    with ExitStack() as stack:
        folder = os.environ["BENCH_FOLDER"] = stack.enter_context(tempfile.TemporaryDirectory())
        import backends

        settings.configure(CACHES=backends.CACHES)
        stack.callback(stop_primary, f"{folder}/larder")
        start_redis(stack, backends.REDIS_SOCKET)
        through_django(rounds, seconds)
        raw(folder, rounds, seconds)
        under_gunicorn(stack, rounds, 1 if quick else 2)


if __name__ == "__main__":
    main()
