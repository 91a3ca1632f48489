#!/usr/bin/env python3
"""The build's dealings with the C library.

Its sources are at the top of the repository, or in library/ in a source distribution. Meson takes
a subproject only from below the project, so the library is built by a Meson run of its own.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE / "library" if (HERE / "library").is_dir() else HERE.parent.parent
PRODUCTS = ("liblarder.a", "larder-primary")
NEEDED = ("meson.build", "meson_options.txt", "include", "src", "tools/archive")
NOT_NEEDED = ("src/cli", "src/lua", "src/node", "src/php", "src/python", "src/redis")


def root() -> None:
    print(ROOT)


def version() -> None:
    print(re.findall(r"\bversion: '([^']+)'", (ROOT / "meson.build").read_text())[0])


def build(meson: str, output: str) -> None:
    directory = Path(output, "library-build")
    if not (directory / "build.ninja").exists():
        options = ["-Dminimal=true", "-Ddebug=false"]
        subprocess.run([meson, "setup", *options, directory, ROOT], check=True)
    subprocess.run([meson, "compile", "-C", directory, *PRODUCTS], check=True)
    for name in PRODUCTS:
        shutil.copy2(directory / "src" / name, output)


def bundle() -> None:
    """Copy the library's sources into the source distribution that is being made."""
    paths = [*NEEDED, *(f":!{path}" for path in NOT_NEEDED)]
    listing = subprocess.check_output(["git", "-C", ROOT, "ls-files", "-z", *paths], text=True)
    for name in filter(None, listing.split("\0")):
        target = Path(os.environ["MESON_PROJECT_DIST_ROOT"], "library", name)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, target)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
