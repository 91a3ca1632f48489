import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import end, primaries

import larder
from larder import _errors


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    """A test's own folder. Its primaries and their directories, default ones too, go with it."""
    path = Path(tempfile.mkdtemp(prefix="larder-")).resolve()
    monkeypatch.setenv("LARDER_DIR", str(path / "cache"))
    monkeypatch.setenv("LARDER_TEST", str(path))
    monkeypatch.setattr(_errors, "_quiet_until", {})
    yield path
    for pid, directory in primaries().items():
        end(pid)
        shutil.rmtree(directory)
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
