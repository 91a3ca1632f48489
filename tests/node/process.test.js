// Starting, stopping, threads and outages.
'use strict';

const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { Worker } = require('node:worker_threads');

const support = require('./support');

const { atEnd, heldLoader, larder, makeCache, makeFolder, pausePrimary, runNode } = support;
const { statsOf, until, untilWaiters } = support;

const IMPORT = `const { cache } = require(${JSON.stringify(require.resolve('larder-cache'))});`;

function startThread(t, cache, body) {
  const env = { ...process.env, LARDER_DIR: cache.dir };
  const worker = new Worker(`${IMPORT} (async () => { ${body} })()`, { eval: true, env });
  atEnd(t, () => worker.terminate());
  return worker;
}

test('import and require give the same cache, whose methods are bound', async (t) => {
  const program = `import { cache, configure } from 'larder-cache';
    import { KeyvLarder } from 'larder-cache/keyv';
    import { LarderStore } from 'larder-cache/express-rate-limit';
    import { createRequire } from 'node:module';
    configure({ maxEntries: 5 });
    const { set } = cache;
    set('k', KeyvLarder.name + LarderStore.name);
    const required = createRequire(process.cwd() + '/')('larder-cache').cache;
    console.log(required === cache, required.get('k'));`;
  const printed = await runNode(['--input-type=module', '-e', program], {
    LARDER_DIR: makeFolder(t),
  });
  assert.equal(printed, 'true KeyvLarderLarderStore');
});

test('a process ends when its calls are over, and an idle primary keeps its entries', async (t) => {
  const env = { LARDER_DIR: makeFolder(t) };
  const program = `${IMPORT} cache.configure({ idleStop: 0.2 });
    cache.fetch('k', async () => 1, { timeoutMs: 1e6 })
      .then(() => cache.incr('n', 1, { idempotencyKey: 'a' + process.pid, timeoutMs: 1e6 }))
      .then(console.log);`;
  assert.equal(await runNode(['-e', program], env), '1');
  const log = path.join(env.LARDER_DIR, 'log');
  await until(() => /stopped/.test(fs.readFileSync(log, 'utf8')));
  assert.equal(await runNode(['-e', program], env), '2');
});

test("an application's scripts share a cache, and another's do not", async (t) => {
  const folder = makeFolder(t);
  const count = (script) => {
    const file = path.join(folder, script);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(path.join(folder, script.split('/')[0], 'package.json'), '{}');
    fs.writeFileSync(file, `${IMPORT} cache.incr('n').then(console.log);`);
    return runNode([file], { XDG_CACHE_HOME: folder, LARDER_DIR: '' });
  };
  assert.equal(await count('shop/server.js'), '1');
  assert.equal(await count('shop/jobs/nightly.js'), '2');
  assert.equal(await count('blog/server.js'), '1');
});

test('the application is the script that a process manager or a tool runs', async (t) => {
  const folder = makeFolder(t);
  const write = (name, text) => {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), text);
    return path.join(folder, name);
  };
  const program = `${IMPORT} console.log(cache.dir);`;
  write('shop/package.json', '{}');
  const script = write('shop/src/server.js', program);
  const manager = write('pm2/lib/ProcessContainerFork.js', 'require(process.env.pm_exec_path)');
  const tool = write('node_modules/tool/cli.js', `process.chdir('${folder}/shop'); ${program}`);
  const env = { XDG_CACHE_HOME: folder, LARDER_DIR: '' };
  const dir = await runNode([script], env);
  assert.match(dir, /shop-/);
  assert.equal(await runNode([manager], { ...env, pm_exec_path: script }), dir);
  assert.equal(await runNode([tool], env), dir);
});

test('a directory that cannot be used is named', (t) => {
  const file = path.join(makeFolder(t), 'file');
  fs.writeFileSync(file, '');
  assert.throws(() => makeCache(t, { dir: file }).get('k'), {
    name: 'LarderError',
    message: /file/,
  });
});

test('worker threads count together and share one load', async (t) => {
  const cache = makeCache(t);
  const body = `await cache.fetch('k', () => cache.incr('loads'));
    for (let i = 0; i < 2000; i++) await cache.incr('n');
    await cache.getAsync('absent');`;
  const threads = [1, 2, 3].map(() => startThread(t, cache, body));
  assert.deepEqual(await Promise.all(threads.map((each) => once(each, 'exit'))), [[0], [0], [0]]);
  assert.deepEqual([cache.get('loads'), cache.get('n')], [1, 6000]);
});

test('a terminated thread gives up its load, though the attachment lives on', async (t) => {
  // With no other options, it has the same attachment as the thread's cache.
  const cache = makeCache(t);
  const held = heldLoader();
  const ours = cache.fetch('ours', held.load);
  await held.started;
  const thread = startThread(
    t,
    cache,
    `cache.fetch('ours', () => 0);
     cache.fetch('theirs', () => new Promise(() => cache.set('started', true)), { lease: 600 });
     for (;;) await cache.getAsync('absent');`,
  );
  await until(() => cache.get('started'));
  const takenOver = cache.fetch('theirs', () => 'taken over');
  await untilWaiters(cache, 2);
  await thread.terminate();
  assert.equal(await takenOver, 'taken over');
  held.finish(1);
  assert.equal(await ours, 1);
});

test('waiting needs no thread of the pool', async (t) => {
  const folder = makeFolder(t);
  // Opening a FIFO occupies the pool's one thread until there is a writer.
  const program = `${IMPORT}
    const fs = require('node:fs');
    require('node:child_process').execFileSync('mkfifo', ['${folder}/fifo']);
    fs.open('${folder}/fifo', 'r', () => {});
    const load = () => new Promise((resolve) => setTimeout(resolve, 20, 'v'));
    const calls = [cache.fetch('k', load), cache.fetch('k', load)];
    Promise.all([...calls, cache.incr('n', 1, { idempotencyKey: 'a' })]).then((values) => {
      console.log(values.join());
      fs.openSync('${folder}/fifo', 'w');
    });`;
  const env = { LARDER_DIR: `${folder}/cache`, UV_THREADPOOL_SIZE: '1' };
  assert.equal(await runNode(['-e', program], env), 'v,v,1');
});

test('with the primary paused, a set leaves no stale value and fetch still loads', async (t) => {
  const cache = makeCache(t, { timeoutMs: 300 });
  cache.set('k', 'older');
  cache.set('tagged', 1, { tags: ['t'] });
  pausePrimary(t, cache);
  assert.equal(await cache.fetch('absent', () => 'loaded'), 'loaded');
  assert.equal(cache.get('tagged'), 1);
  cache.set('k', 'too large for the write buffer'.repeat(1000));
  assert.equal(cache.get('k'), undefined);
  assert.throws(() => cache.invalidateTag('t'), { code: 'LARDER_TIMEOUT' });
  await until(() => cache.errors.length === 2);
});

test('a set throws if it can neither store its value nor remove the older one', (t) => {
  const cache = makeCache(t, { timeoutMs: 300, buffered: false });
  cache.set('k', 'older');
  pausePrimary(t, cache);
  assert.throws(() => cache.set('k', 'newer'), { code: 'LARDER_TIMEOUT' });
});

test('a cache that is opened during an outage misses, and works afterwards', async (t) => {
  const first = makeCache(t);
  first.set('k', 1);
  const resume = pausePrimary(t, first);
  const late = makeCache(t, { dir: first.dir, timeoutMs: 300 });
  assert.equal(late.get('k'), undefined);
  resume();
  await until(() => late.get('k') === 1);
  await until(() => late.errors.length > 0);
  assert.equal(late.errors[0].code, 'LARDER_TIMEOUT');
});

test('a primary that is already running is used, and one that was stopped is started', async (t) => {
  const dir = makeFolder(t);
  larder(dir, 'serve', '--detach', '--memory', '8M');
  const { pid } = statsOf(dir);
  const cache = makeCache(t, { dir });
  await cache.incr('n');
  assert.equal(statsOf(dir).pid, pid);
  larder(dir, 'stop');
  assert.equal(await cache.incr('n'), 2);
  assert.notEqual(statsOf(dir).pid, pid);
});
