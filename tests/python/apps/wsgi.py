"""The application that test_servers.py runs under gunicorn."""

import os
import time

import flask_limiter
from flask import Flask

import larder.limits

app = Flask(__name__)
cache = larder.Cache(memory="16M")
limiter = flask_limiter.Limiter(lambda: "everyone", app=app, storage_uri="larder://")
own_limiter = cache.limiter("25/1h")

# With --preload, the workers inherit an open cache.
cache.set("imported", True)


@app.get("/count")
def count():
    return {"pid": os.getpid(), "count": cache.incr("count")}


@app.get("/slow")
@cache.memoize(600)
def slow():
    while "release" not in cache:
        time.sleep(0.01)
    return {"load": cache.incr("loads")}


@app.get("/limited")
def limited():
    decision = own_limiter.take("everyone")
    return {}, 200 if decision else 429, decision.headers


@app.get("/limits")
@limiter.limit("25/hour")
def limits():
    return {}
