// Caches in temporary directories, and the other processes that tests need.
'use strict';

const { execFile, execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');

const { Cache } = require('larder-cache');

/** Runs the command line on a cache, and gives what it printed. */
function larder(dir, ...args) {
  const options = { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] };
  return execFileSync(process.env.LARDER_COMMAND, ['-d', dir, ...args], options).trimEnd();
}

function statsOf(dir) {
  return JSON.parse(larder(dir, 'stats', '--json'));
}

/** Leaves no primary and no shared memory. A cache whose primary has crashed needs a new one. */
function discardCachesIn(folder) {
  for (const entry of fs.readdirSync(folder, { withFileTypes: true })) {
    if (entry.isDirectory()) discardCachesIn(path.join(folder, entry.name));
  }
  if (!fs.existsSync(path.join(folder, 'control'))) return;
  try {
    larder(folder, 'stop', '--discard');
  } catch {
    larder(folder, 'serve', '--detach');
    larder(folder, 'stop', '--discard');
  }
}

const cleanups = new WeakMap();

/** Runs when the test ends, the latest first. */
function atEnd(t, cleanup) {
  if (!cleanups.has(t)) {
    cleanups.set(t, []);
    t.after(async () => {
      for (const each of cleanups.get(t).reverse()) await each();
    });
  }
  cleanups.get(t).push(cleanup);
}

function makeFolder(t) {
  const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'larder-node-')));
  atEnd(t, () => {
    discardCachesIn(folder);
    fs.rmSync(folder, { recursive: true });
  });
  return folder;
}

/** A small cache, whose `errors` are what it has reported. */
function makeCache(t, config = {}) {
  const errors = [];
  const cache = new Cache({
    dir: config.dir ?? path.join(makeFolder(t), 'cache'),
    maxMemorySize: 8 << 20,
    onError: (error) => errors.push(error),
    ...config,
  });
  atEnd(t, () => cache.close());
  return Object.assign(cache, { errors });
}

/** The same cache through a connection of its own, as another worker would have it. */
function makePeer(t, cache) {
  return makeCache(t, { dir: cache.dir, timeoutMs: 5001 });
}

/** Stops the primary until the function that this returns is called. */
function pausePrimary(t, cache) {
  const { pid } = statsOf(cache.dir);
  let isPaused = true;
  const resume = () => {
    if (isPaused) process.kill(pid, 'SIGCONT');
    isPaused = false;
  };
  atEnd(t, resume);
  process.kill(pid, 'SIGSTOP');
  while (!/\) T /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8')));
  return resume;
}

/** Runs Node in this folder, where it can find the packages, and gives what it printed. */
async function runNode(args, env = {}) {
  const options = { cwd: __dirname, env: { ...process.env, ...env }, timeout: 60_000 };
  delete options.env.NODE_TEST_CONTEXT;
  const { stdout } = await promisify(execFile)(process.execPath, args, options);
  return stdout.trimEnd();
}

async function until(condition) {
  const deadline = Date.now() + 30_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`never came true: ${condition}`);
    await sleep(5);
  }
}

/** A loader that waits for `finish` or `fail`. `started` resolves to its context. */
function heldLoader() {
  const held = { calls: 0 };
  const outcome = new Promise((finish, fail) => Object.assign(held, { finish, fail }));
  held.started = new Promise((resolve) => {
    held.load = (key, context) => {
      held.calls++;
      resolve(context);
      return outcome;
    };
  });
  return held;
}

function untilWaiters(cache, count) {
  return until(() => statsOf(cache.dir).flight_waiters >= count);
}

function mustNotLoad(key) {
  throw new Error(`${key} was loaded`);
}

module.exports = {
  atEnd,
  heldLoader,
  larder,
  makeCache,
  makeFolder,
  makePeer,
  mustNotLoad,
  pausePrimary,
  runNode,
  statsOf,
  until,
  untilWaiters,
};
