'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');

const support = require('./support');

const { heldLoader, larder, makeCache, makePeer, mustNotLoad, statsOf, until, untilWaiters } =
  support;

const fails = () => Promise.reject(new Error('the database is down'));

/** Leaves the key with a value that is past its TTL, and within the window of `options`. */
async function storeStale(cache, key, options) {
  await cache.fetch(key, () => 'stale', { ttl: 0.01, ...options });
  await until(() => !cache.has(key));
}

test('callers in all workers share one load, and each gets its own copy', async (t) => {
  const cache = makeCache(t);
  const peer = makePeer(t, cache);
  const held = heldLoader();
  const calls = Array.from({ length: 200 }, (_, i) => (i % 2 ? cache : peer).fetch('k', held.load));
  await untilWaiters(cache, 199);
  held.finish(new Map([[1, 2]]));
  const values = await Promise.all(calls);
  for (const value of values) assert.deepEqual(value, new Map([[1, 2]]));
  assert.equal(new Set(values).size, 200);
  assert.deepEqual(await peer.fetch('k', mustNotLoad), new Map([[1, 2]]));
  const { loads, fetch_hits: hits, flight_waiters: waiters } = statsOf(cache.dir);
  assert.deepEqual([held.calls, loads, hits, waiters], [1, 1, 1, 0]);
});

test('a failure reaches those who wait, and is remembered only for errorTtl', async (t) => {
  const cache = makeCache(t);
  const peer = makePeer(t, cache);
  const held = heldLoader();
  const leader = cache.fetch('k', held.load);
  await held.started;
  const all = Promise.allSettled([leader, ...[cache, peer].map((c) => c.fetch('k', mustNotLoad))]);
  await untilWaiters(cache, 2);
  const error = new RangeError('no route');
  held.fail(error);
  const [own, near, far] = (await all).map(({ reason }) => reason);
  assert.ok(own === error && near === error);
  assert.deepEqual([far.code, far.message], ['LARDER_LOAD_FAILED', '"k": no route']);

  await assert.rejects(cache.fetch('k', fails, { errorTtl: 60 }), /database is down/);
  await assert.rejects(peer.fetch('k', mustNotLoad), { message: '"k": the database is down' });
});

const changes = {
  set: (cache) => cache.set('k', 'newer'),
  delete: (cache) => cache.delete('k'),
  clear: (cache) => cache.clear(),
  invalidateTag: (cache) => cache.invalidateTag('t'),
};
for (const [name, change] of Object.entries(changes)) {
  test(`a load that ${name} overtakes is not stored, nor given to later callers`, async (t) => {
    const cache = makeCache(t);
    const held = heldLoader();
    const early = cache.fetch('k', held.load, { tags: ['t'] });
    await held.started;
    change(cache);
    assert.equal(await cache.fetch('k', () => 'newer'), 'newer');
    held.finish('older');
    assert.equal(await early, 'older');
    assert.equal(cache.get('k'), 'newer');
  });
}

test("a loader sets the entry's TTL and tags, or keeps it out of the cache", async (t) => {
  const cache = makeCache(t);
  const loader = (key, context) => {
    context.ttl = 4_000_000;
    context.tags.push('found');
    return key;
  };
  assert.equal(await cache.fetch('k', loader, { ttl: 5, tags: ['given'], staleIfError: 7 }), 'k');
  const entry = JSON.parse(larder(cache.dir, 'inspect', 'k', '--json'));
  assert.deepEqual(entry.tags.sort(), ['found', 'given']);
  assert.equal(entry.stale_at_ms - entry.stored_at_ms, 4_000_000_000);
  assert.equal(entry.expires_at_ms - entry.stale_at_ms, 7000);

  assert.equal(await cache.fetch('skipped', (key, context) => (context.store = false)), false);
  assert.equal(cache.has('skipped'), false);
});

test('each policy serves or loads a stale value as it says', async (t) => {
  const cache = makeCache(t);
  const expected = {
    'cache-only': 'stale',
    'max-age': 'loaded',
    'stale-while-revalidate': 'stale',
    'network-only': 'loaded',
    'network-only-non-concurrent': 'loaded',
  };
  for (const [policy, value] of Object.entries(expected)) {
    await storeStale(cache, policy, { staleIfError: 600 });
    assert.equal(await cache.fetch(policy, () => 'loaded', { policy, ttl: 600 }), value);
    if (policy !== 'cache-only') await until(() => cache.get(policy) === 'loaded');
  }
});

test('the network policies always load, and only the second shares a load', async (t) => {
  const cache = makeCache(t);
  cache.set('k', 0);
  for (const [policy, expected] of [
    ['network-only', 3],
    ['network-only-non-concurrent', 1],
  ]) {
    const held = heldLoader();
    const calls = [1, 2, 3].map(() => cache.fetch('k', held.load, { policy }));
    await until(() => held.calls + statsOf(cache.dir).flight_waiters === 3);
    held.finish(policy);
    assert.deepEqual(await Promise.all(calls), [policy, policy, policy]);
    assert.equal(held.calls, expected);
  }
});

test('a stale value is served at once while one refresh runs', async (t) => {
  const cache = makeCache(t);
  const peer = makePeer(t, cache);
  const options = { ttl: 600, staleWhileRevalidate: 600 };
  await storeStale(cache, 'k', { staleWhileRevalidate: 600 });
  assert.equal(await cache.fetch('k', fails, options), 'stale');
  await until(() => cache.errors.length > 0);
  assert.equal(cache.errors[0].cause.message, 'the database is down');

  const held = heldLoader();
  for (const each of [cache, peer, cache, peer]) {
    assert.equal(await each.fetch('k', held.load, options), 'stale');
  }
  assert.equal((await held.started).stale, 'stale');
  held.finish('fresh');
  await until(() => peer.get('k') === 'fresh');
  assert.equal(held.calls, 1);
});

test('a value past its window is not served', async (t) => {
  const cache = makeCache(t);
  await storeStale(cache, 'k', { staleIfError: 600 });
  await until(() => JSON.parse(larder(cache.dir, 'inspect', 'k', '--json')).age_ms > 20);
  const options = { staleIfError: 0.001, staleWhileRevalidate: 0.001 };
  await assert.rejects(cache.fetch('k', fails, options), /database is down/);
});

test('staleIfError covers a failure and a timeout, unless the value is invalidated', async (t) => {
  const cache = makeCache(t);
  const options = { staleIfError: 600, tags: ['t'] };
  await storeStale(cache, 'k', options);
  assert.equal(await cache.fetch('k', fails, options), 'stale');
  assert.equal(await cache.fetch('k', heldLoader().load, { ...options, timeoutMs: 20 }), 'stale');
  const invalidating = () => cache.invalidateTag('t') ?? fails();
  await assert.rejects(cache.fetch('k', invalidating, options), /database is down/);
});

test('undefined is remembered only with notFoundTtl, and drops a stale value', async (t) => {
  const cache = makeCache(t);
  await storeStale(cache, 'k', { staleIfError: 600 });
  assert.equal(await cache.fetch('k', () => undefined), undefined);
  assert.equal(cache.stats().size, 0);
  assert.equal(await cache.fetch('k', () => undefined, { notFoundTtl: 600 }), undefined);
  assert.equal(await cache.fetch('k', mustNotLoad), undefined);
  assert.deepEqual([cache.get('k'), cache.has('k')], [undefined, false]);
  assert.match(JSON.parse(larder(cache.dir, 'inspect', 'k', '--json')).state, /not.found/);
  assert.equal(await cache.fetch('null', () => null), null);
  assert.equal(await cache.fetch('null', mustNotLoad), null);
});

test("the command line's fetch and this one read each other's entries", async (t) => {
  const cache = makeCache(t);
  await cache.fetch('ours', () => 'from node', { ttl: 600 });
  assert.equal(larder(cache.dir, 'fetch', 'ours', '--ttl', '1ms', '--', 'false'), 'from node');
  await storeStale(cache, 'old', { staleIfError: 600 });
  assert.equal(larder(cache.dir, 'fetch', 'old', '--ttl', '1h', '--', 'printf', 'new'), 'new');
  assert.equal(await cache.fetch('old', mustNotLoad, { ttl: 600 }), 'new');
});

test('a timeout aborts the loader, and one who waits takes over', async (t) => {
  const cache = makeCache(t);
  const held = heldLoader();
  await assert.rejects(cache.fetch('k', held.load, { timeoutMs: 500 }), { code: 'LARDER_TIMEOUT' });
  assert.equal((await held.started).signal.reason.code, 'LARDER_TIMEOUT');
  assert.equal(await makePeer(t, cache).fetch('k', () => 'second', { lease: 600 }), 'second');
  held.finish('late');
  assert.equal(await cache.fetch('k', mustNotLoad), 'second');
});

test("a caller's signal ends its own call and no other", async (t) => {
  const cache = makeCache(t);
  const controller = new AbortController();
  const held = heldLoader();
  const aborted = cache.fetch('k', held.load, { signal: controller.signal, lease: 600 });
  const { signal } = await held.started;
  await assert.rejects(cache.fetch('k', mustNotLoad, { timeoutMs: 10 }), /took more than 10 ms/);
  assert.equal(signal.aborted, false);
  const other = cache.fetch('k', () => 'other');
  controller.abort(new Error('hung up'));
  await assert.rejects(aborted, /hung up/);
  assert.equal(signal.aborted, true);
  assert.equal(await other, 'other');
  await assert.rejects(cache.fetch('k', mustNotLoad, { signal: controller.signal }), /hung up/);
});

test('a load that outlives its lease is taken over', async (t) => {
  const cache = makeCache(t);
  const held = heldLoader();
  const slow = cache.fetch('k', held.load, { lease: 0.05 });
  await held.started;
  assert.equal(await cache.fetch('k', () => 'second'), 'second');
  held.finish('first');
  assert.deepEqual([await slow, cache.get('k')], ['first', 'second']);
});

test('a loader may fetch other keys, but not its own', async (t) => {
  const cache = makeCache(t);
  assert.equal(await cache.fetch('a', async () => (await cache.fetch('b', () => 1)) + 1), 2);
  const circular = () => cache.fetch('d', () => cache.fetch('c', mustNotLoad));
  await assert.rejects(cache.fetch('c', circular), /would wait for itself/);
});

test('a value that cannot be stored is delivered if it is too large, else refused', async (t) => {
  const cache = makeCache(t, { maxValueSize: 4 });
  assert.equal(await cache.fetch('k', () => 'too large'), 'too large');
  await assert.rejects(
    cache.fetch('k', () => Symbol('s')),
    /not serializable/,
  );
  assert.equal(cache.has('k'), false);
  assert.equal(cache.errors[0].code, 'LARDER_TOO_LARGE');
});

test('fetch finds an entry on disk', async (t) => {
  const cache = makeCache(t, { maxEntries: 5 });
  const keys = Array.from({ length: 30 }, (_, i) => `k${i}`);
  for (const key of keys) await cache.fetch(key, () => key, { ttl: 600 });
  assert.deepEqual(await cache.fetchMany(keys, mustNotLoad), keys);
});

test('fetchMany loads only what is missing and not being loaded, in one call', async (t) => {
  const cache = makeCache(t);
  cache.set('present', 1);
  const held = heldLoader();
  const single = makePeer(t, cache).fetch('loading', held.load);
  await held.started;
  const batches = [];
  const values = await cache.fetchMany(['a', 'present', 'loading', 'absent', 'a'], (keys) => {
    batches.push(keys);
    held.finish(2);
    return new Map([['a', 3]]);
  });
  assert.deepEqual(values, [3, 1, await single, undefined, 3]);
  assert.deepEqual(batches, [['a', 'absent']]);
  assert.deepEqual(await cache.fetchMany([], mustNotLoad), []);
  await assert.rejects(
    cache.fetchMany(['x', 'y'], () => [1]),
    /an array of 2 values/,
  );
  const many = Array.from({ length: 6000 }, (_, i) => `k${i}`);
  assert.deepEqual(await cache.fetchMany(many, (keys) => keys), many);
  assert.deepEqual(await cache.fetchMany(many, mustNotLoad), many);
});

test('bad options to fetch are named', async (t) => {
  const cache = makeCache(t);
  await assert.rejects(cache.fetch('k', 'value'), /loader must be a function/);
  await assert.rejects(cache.fetch('k', mustNotLoad, { timeout: 5 }), /no option "timeout"/);
  await assert.rejects(cache.fetch('k', mustNotLoad, { policy: 'swr' }), /one of cache-only/);
  await assert.rejects(cache.fetch('k', mustNotLoad, { staleIfError: -1 }), /must be positive/);
  await assert.rejects(cache.fetch('k'.repeat(70_000), mustNotLoad), { code: 'LARDER_TOO_LARGE' });
});
