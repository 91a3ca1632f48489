"""A Django site of one view, which checks a rate limit and serves a cached page."""

import os

import backends
import limits
from django.conf import settings
from django.core.cache import cache
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path

import larder.limits  # noqa: F401

SYSTEM = os.environ["BENCH_SYSTEM"]
settings.configure(
    ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1"], CACHES={"default": backends.CACHES[SYSTEM]}
)

storage = limits.storage.storage_from_string(backends.LIMITS[SYSTEM])
limiter = limits.strategies.FixedWindowRateLimiter(storage)
rate = limits.parse("1000000000/minute")


def page(request):
    if not limiter.hit(rate, request.META["REMOTE_ADDR"]):
        return HttpResponse(status=429)
    return HttpResponse(cache.get_or_set("page", lambda: "x" * 2000))


urlpatterns = [path("", page)]
application = get_wsgi_application()
