"""The application that test_servers.py runs under uvicorn."""

import asyncio
import os

import slowapi
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

import larder.limits

app = FastAPI()
cache = larder.Cache(memory="16M")
limiter = slowapi.Limiter(lambda: "everyone", storage_uri="larder://")
own_limiter = cache.limiter("25/1h")


@app.get("/count")
async def count():
    return {"pid": os.getpid(), "count": await cache.aincr("count")}


@app.get("/slow")
@cache.memoize(600)
async def slow():
    while not await cache.aget("release"):  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    return {"load": await cache.aincr("loads")}


@app.get("/limited")
async def limited():
    decision = await own_limiter.atake("everyone")
    return JSONResponse({}, 200 if decision else 429, decision.headers)


@app.get("/limits")
@limiter.limit("25/hour")
async def limits(request: Request):
    return {}
