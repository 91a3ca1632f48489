"""Real processes for the tests."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

fork = multiprocessing.get_context("fork")


def until(condition):
    """Wait for a condition, and return it. pytest-timeout ends a wait that would never."""
    while not (result := condition()):
        time.sleep(0.005)
    return result


def state_of(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return "Z"


def end(pid, how=signal.SIGTERM):
    with suppress(ProcessLookupError):
        os.kill(pid, how)
        os.kill(pid, signal.SIGCONT)
    until(lambda: state_of(pid) == "Z")


def primaries():
    """The pid and directory of each that this test started, known by the environment it has."""
    mark = f"LARDER_TEST={os.environ['LARDER_TEST']}\0".encode()
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            command = (process / "cmdline").read_bytes().split(b"\0")
            if command[0] == b"larder-primary" and mark in (process / "environ").read_bytes():
                found[int(process.name)] = os.fsdecode(command[1])
    return found


@contextmanager
def stopped(cache):
    pid = cache.stats()["pid"]
    os.kill(pid, signal.SIGSTOP)
    until(lambda: state_of(pid) == "T")
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


class Child:
    """A forked process that runs a function."""

    def __init__(self, function):
        self._pipe, theirs = fork.Pipe()

        def run():
            try:
                theirs.send((function(), None))
            except Exception as error:
                theirs.send((None, error))

        self.process = fork.Process(target=run, daemon=True)
        self.process.start()
        theirs.close()

    def result(self):
        value, error = self._pipe.recv()
        self.process.join()
        if error is not None:
            raise error
        return value


def in_children(count, function):
    return [child.result() for child in [Child(function) for _ in range(count)]]


def python(source, *args, **options):
    """Run a program in a new interpreter, and return what it prints."""
    program = [source] if isinstance(source, Path) else ["-c", textwrap.dedent(source)]
    command = [sys.executable, *program, *args]
    done = subprocess.run(
        command, capture_output=True, text=True, check=False, timeout=100, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
