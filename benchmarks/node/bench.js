// larder-cache beside lmdb-js, ioredis and a Map, in one run. tools/bindings/node runs it.
// usage: node bench.js [--quick]
'use strict';

const assert = require('node:assert/strict');
const { execFileSync, spawn } = require('node:child_process');
const cluster = require('node:cluster');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

const { measure, printHeading, printRow } = require('./measure');
const { openSystems } = require('./systems');
const { measureServer, serve } = require('./server');

const isQuick = process.argv.includes('--quick');
const pace = isQuick ? { rounds: 1, ms: 100 } : { rounds: 7, ms: 300 };

const KEYS = Array.from({ length: 1000 }, (_, i) => `user:${String(i).padStart(15, '0')}`);
const VALUES = {
  '100-byte string': (i) => String(i).padEnd(100, 'v'),
  'small object': (i) => ({ id: i, name: `user ${i}`, role: 'admin', active: true, score: 98.5 }),
};

async function startRedis(folder) {
  const socket = path.join(folder, 'redis.sock');
  // Debian's redis-tools has the server under another name, and it looks at how it was called.
  const hasServer = process.env.PATH.split(':').some((at) => fs.existsSync(`${at}/redis-server`));
  const server = spawn(
    hasServer ? 'redis-server' : 'redis-check-rdb',
    ['--port', '0', '--unixsocket', socket, '--save', '', '--dir', folder],
    { argv0: 'redis-server', stdio: ['ignore', 'pipe', 'inherit'] },
  );
  await once(server, 'spawn');
  let printed = '';
  for await (const chunk of server.stdout.iterator({ destroyOnReturn: false })) {
    if (/ready to accept/i.test((printed += chunk))) return server;
  }
  throw new Error(`Redis did not start:\n${printed}`);
}

async function benchmarkReads(systems) {
  printHeading('node get: Reading a key that is present, of 1,000');
  for (const [name, valueOf] of Object.entries(VALUES)) {
    for (const system of Object.values(systems)) {
      for (const [i, key] of KEYS.entries()) await system.set(key, valueOf(i));
      assert.deepEqual(await system.get(KEYS[7], valueOf(7)), valueOf(7));
    }
    const like = valueOf(0);
    const { larder, lmdb, ioredis, map } = systems;
    const ns = await measure(pace, KEYS, {
      larder: { run: larder.get },
      lmdb: { run: lmdb.get },
      ioredis: { run: (key) => ioredis.get(key, like), isAwaited: true },
      map: { run: map.get },
    });
    printRow(name, ns.larder, 'lmdb-js', ns.lmdb, 2);
    printRow('', ns.larder, 'ioredis', ns.ioredis, 30);
    printRow('', ns.larder, 'Map', ns.map);
  }
}

async function benchmarkWrites({ larder, ioredis, map }) {
  const value = VALUES['100-byte string'](0);
  const counters = KEYS.map((key) => `n${key}`);
  // A process that has ever waited for the primary pays more for each later increment.
  await larder.cache.fetch('waited', () => 1);

  printHeading('node write: One at a time');
  const ns = await measure(pace, counters, {
    larder: { run: larder.incr, isAwaited: true },
    ioredis: { run: ioredis.incr, isAwaited: true },
    map: { run: map.incr, isAwaited: true },
  });
  printRow('awaited incr', ns.larder, 'ioredis', ns.ioredis, 10);
  printRow('', ns.larder, 'Map', ns.map);
  const sets = await measure(pace, KEYS, {
    larder: { run: (key) => larder.set(key, value) ?? true },
    ioredis: { run: (key) => ioredis.set(key, value), isAwaited: true },
    map: { run: (key) => map.set(key, value) },
  });
  printRow('set, 100-byte string', sets.larder, 'ioredis', sets.ioredis);
  printRow('', sets.larder, 'Map', sets.map);
}

async function main() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'larder-bench-'));
  let redis;
  let systems;
  try {
    redis = await startRedis(folder);
    systems = openSystems(folder);
    console.log(`Node ${process.version} on ${os.cpus().length} cores; Redis on a Unix socket.`);
    console.log(`Times are medians of ${pace.rounds} interleaved rounds.`);
    await benchmarkReads(systems);
    await benchmarkWrites(systems);

    printHeading('node server: Two cluster workers; a request is ten reads and an increment');
    const ns = await measureServer(folder, pace);
    printRow('time a request', ns.larder, 'ioredis', ns.ioredis);
    printRow('', ns.larder, 'Map', ns.map);
  } finally {
    for (const system of Object.values(systems ?? {})) await system.close();
    redis?.kill();
    if (systems)
      execFileSync(process.env.LARDER_COMMAND, ['-d', `${folder}/larder`, 'stop', '--discard']);
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

if (cluster.isPrimary) main();
else serve(KEYS);
