"""Django's settings for each cache, in the folder that run.py makes."""

import os

FOLDER = os.environ["BENCH_FOLDER"]
REDIS_SOCKET = f"{FOLDER}/redis.sock"

CACHES = {
    "larder": {"BACKEND": "larder.django.LarderCache", "LOCATION": f"{FOLDER}/larder"},
    "locmem": {
        "BACKEND": "django.core.cache.backends.locmem.LocMemCache",
        "OPTIONS": {"MAX_ENTRIES": 100_000},
    },
    "diskcache": {"BACKEND": "diskcache.DjangoCache", "LOCATION": f"{FOLDER}/diskcache"},
    "redis": {
        "BACKEND": "django.core.cache.backends.redis.RedisCache",
        "LOCATION": f"unix://{REDIS_SOCKET}",
    },
}

LIMITS = {"larder": f"larder://{FOLDER}/larder", "redis": f"redis+unix://{REDIS_SOCKET}"}
