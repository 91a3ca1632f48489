"""Runs each example of docs/python.md as a program, and compares what it says it prints."""

import re
from pathlib import Path

import pytest
from support import python

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()
EXAMPLES = re.findall(r"^```python\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)

USE_THE_SETTINGS = """
from django.conf import settings
from django.core.cache import cache
settings.configure(CACHES=CACHES)
cache.set("k", 1)
print(cache.incr("k"))  # prints: 2
"""

REQUEST_THE_PRODUCT = """
import asyncio
request = Request({"type": "http", "client": ("192.0.2.1", 1)})
print(asyncio.run(show(7, request)))  # prints: {'id': 7}
"""


@pytest.mark.parametrize("number", range(PAGE.count("```python")))
def test_an_example_prints_what_it_says(number, folder):
    source = EXAMPLES[number]
    source += USE_THE_SETTINGS if source.startswith("CACHES") else ""
    source += REQUEST_THE_PRODUCT if "FastAPI()" in source else ""
    (folder / "example.py").write_text(source)
    expected = re.findall(r"# prints: (.*)", source)
    assert expected
    assert python(folder / "example.py", cwd=folder).splitlines() == expected
