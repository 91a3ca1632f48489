"""What tells one application from another, when no directory is given."""

import os
import sys
from pathlib import Path
from types import FrameType
from typing import Any

# Libraries that make a cache on an application's behalf.
_GO_BETWEENS = {"larder", "limits", "flask_limiter", "slowapi", "flask_caching"}

# Folders that hold unrelated programs side by side.
_COMMON_FOLDERS = {"site-packages", "dist-packages", "bin", "sbin", "tmp", ""}


def project_of(module: dict[str, Any]) -> str:
    """The folder that holds the top-level package, or the script, with these globals."""
    file = module.get("__file__")
    if not file or file.startswith("<"):
        return os.getcwd()
    top = Path(os.path.realpath(file))
    for _ in filter(None, (module.get("__package__") or "").split(".")):
        top = top.parent
    is_common = top.parent.name in _COMMON_FOLDERS or str(top.parent) == os.path.expanduser("~")
    return str(top if is_common else top.parent)


def calling_project() -> str:
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _GO_BETWEENS:
        frame = frame.f_back
    return project_of(frame.f_globals if frame else {})
