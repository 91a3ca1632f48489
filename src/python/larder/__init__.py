"""A cache and rate limiter shared by the worker processes of one Linux host.

    cache = larder.Cache()
    cache.set("greeting", "hello", ttl=60)

larder.django, larder.flask and larder.limits plug it into those libraries.
"""

from larder import _core
from larder._cache import Cache, Entry
from larder._errors import LarderError, LoadError, TooLargeError, UnavailableError
from larder._limiter import Decision, Limiter
from larder._memoize import Memoized
from larder._serializers import Serializer

__version__ = _core.version()

__all__ = [
    "Cache",
    "Decision",
    "Entry",
    "LarderError",
    "Limiter",
    "LoadError",
    "Memoized",
    "Serializer",
    "TooLargeError",
    "UnavailableError",
]
