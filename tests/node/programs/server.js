// An Express application under cluster. It prints its port, and stops when its input closes.
'use strict';

const cluster = require('node:cluster');

const express = require('express');
const { rateLimit } = require('express-rate-limit');
const { cache } = require('larder-cache');
const { LarderStore } = require('larder-cache/express-rate-limit');

const WORKERS = 3;

function supervise() {
  let listening = 0;
  for (let i = 0; i < WORKERS; i++) cluster.fork();
  cluster.on('listening', (worker, { port }) => {
    if (++listening === WORKERS) console.log(port);
  });
  process.stdin.resume().on('end', () => {
    for (const worker of Object.values(cluster.workers)) worker.process.kill();
  });
}

/** The test lets a load finish by setting a key. */
async function load(key) {
  cache.set(`${key} loader`, process.pid);
  const count = await cache.incr(`${key} loads`);
  while (!cache.get(`${key} may finish`)) await new Promise((resolve) => setTimeout(resolve, 5));
  return `load ${count}`;
}

function serve() {
  const app = express();
  const answer = (route, valueOf) =>
    app.get(route, async (request, response) => {
      response.json({ pid: process.pid, value: await valueOf(request.params) });
    });
  const limiter = cache.limiter('25/1h', { algorithm: 'sliding' });

  answer('/set/:key/:value', ({ key, value }) => cache.set(key, { value }));
  answer('/get/:key', ({ key }) => cache.get(key)?.value);
  answer('/incr/:key', ({ key }) => cache.incr(key));
  answer('/fetch/:key', ({ key }) => cache.fetch(key, load, { lease: 600 }));
  answer('/limiter', async () => (await limiter.take('all')).admitted);
  app.use('/middleware', rateLimit({ limit: 25, windowMs: 3_600_000, store: new LarderStore() }));
  answer('/middleware', () => true);
  app.listen(0, '127.0.0.1');
}

if (cluster.isPrimary) supervise();
else serve();
