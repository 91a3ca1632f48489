"""Uses an installed package, and checks that the primary which serves it is the package's own."""

import os
import signal
import tempfile
import time
from pathlib import Path

import larder

package = Path(larder.__file__).parent.resolve()
assert (package / "py.typed").exists()
with tempfile.TemporaryDirectory() as folder, larder.Cache(folder, disk="off") as cache:
    assert cache.fetch("key", lambda: {"a": (1, 2)}) == cache["key"] == {"a": (1, 2)}
    pid = cache.stats()["pid"]
    program = Path(f"/proc/{pid}/exe")
    assert program.resolve() == package / "larder-primary"
    os.kill(pid, signal.SIGTERM)
    while program.exists():
        time.sleep(0.01)
