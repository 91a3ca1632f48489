// An HTTP server under cluster, loaded by wrk.
'use strict';

const assert = require('node:assert/strict');
const { execFile } = require('node:child_process');
const cluster = require('node:cluster');
const { once } = require('node:events');
const http = require('node:http');
const { promisify } = require('node:util');

const { inRounds } = require('./measure');
const { openSystems } = require('./systems');

const NAMES = ['larder', 'ioredis', 'map'];
const VALUE = 'v'.repeat(100);
const WORKERS = 2;
const READS = 10;

/** A worker. The path names the system. Redis gets the calls together, so it can pipeline them. */
async function serve(keys) {
  const systems = openSystems(process.env.BENCH_FOLDER);
  for (const name of NAMES) for (const key of keys) await systems[name].set(key, VALUE);
  let next = 0;
  const server = http.createServer(async (request, response) => {
    const system = systems[request.url.slice(1)];
    const reads = Array.from({ length: READS }, () =>
      system.get(keys[next++ % keys.length], VALUE),
    );
    const [, ...values] = await Promise.all([system.incr('requests'), ...reads]);
    response.statusCode = values.every((value) => value === VALUE) ? 200 : 500;
    response.end(values[0]);
  });
  server.listen(0, '127.0.0.1');
}

async function timeRequests(port, name) {
  const url = `http://127.0.0.1:${port}/${name}`;
  const { stdout } = await promisify(execFile)('wrk', ['-t1', '-c32', '-d1s', url]);
  assert.doesNotMatch(stdout, /Non-2xx/);
  return 1e9 / Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]);
}

/** Nanoseconds a request, for each system. */
async function measureServer(folder, { rounds }) {
  const workers = Array.from({ length: WORKERS }, () => cluster.fork({ BENCH_FOLDER: folder }));
  try {
    const [[{ port }]] = await Promise.all(workers.map((worker) => once(worker, 'listening')));
    return await inRounds(rounds, NAMES, (name) => timeRequests(port, name));
  } finally {
    for (const worker of workers) worker.process.kill();
    await Promise.all(workers.map((worker) => once(worker, 'exit')));
  }
}

module.exports = { measureServer, serve };
