import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import end, primaries_under

import larder
from larder import _errors


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    """Every cache of a test is under here, and its primary is stopped afterwards."""
    path = Path(tempfile.mkdtemp(prefix="larder-")).resolve()
    monkeypatch.setenv("LARDER_DIR", str(path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(path / "xdg"))
    monkeypatch.setattr(_errors, "_quiet_until", {})
    yield path
    for pid in list(primaries_under(path)):
        end(pid)
    shutil.rmtree(path)


@pytest.fixture
def cache():
    with larder.Cache(memory="16M", disk="off") as opened:
        yield opened


@pytest.fixture
def unusable(folder):
    """A directory in which no primary can start."""
    (folder / "file").touch()
    return str(folder / "file" / "cache")


@pytest.fixture
def command():
    """Runs the command line on the test's cache."""
    program = os.environ.get("LARDER_COMMAND", "")
    if not os.access(program, os.X_OK):
        pytest.skip("the command line has not been built")
    return lambda *args: subprocess.check_output([program, *args], text=True).strip()
