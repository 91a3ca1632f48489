'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');

const { Keyv } = require('keyv');
const { LarderStore } = require('larder-cache/express-rate-limit');
const { KeyvLarder } = require('larder-cache/keyv');

const { atEnd, larder, makeCache, until } = require('./support');

function makeKeyv(t, cache, namespace) {
  const keyv = new Keyv({ store: new KeyvLarder(cache), namespace, throwOnErrors: true });
  atEnd(t, () => keyv.disconnect());
  return keyv;
}

test('Keyv stores, finds and deletes, one key or many', async (t) => {
  const keyv = makeKeyv(t, makeCache(t), 'users');
  assert.equal(await keyv.set('a', { bytes: Buffer.from('x') }), true);
  await keyv.setMany([{ key: 'b', value: 2 }]);
  assert.deepEqual(await keyv.get(['a', 'b', 'c']), [{ bytes: Buffer.from('x') }, 2, undefined]);
  assert.deepEqual(await keyv.hasMany(['a', 'c']), [true, false]);
  assert.equal(await keyv.delete(['a', 'b']), true);
  assert.equal(await keyv.delete('a'), false);
});

test("Keyv's TTL is in milliseconds, and is the entry's own", async (t) => {
  const cache = makeCache(t);
  await makeKeyv(t, cache, 'n').set('k', 1, 90_000);
  const entry = JSON.parse(larder(cache.dir, '-n', 'keyv:n', 'inspect', 'n:k', '--json'));
  assert.equal(entry.expires_at_ms - entry.stored_at_ms, 90_000);
});

test('Keyv lists and clears only its namespace, on disk too', async (t) => {
  const cache = makeCache(t, { maxEntries: 5 });
  const [ours, theirs] = ['ours', 'theirs'].map((name) => makeKeyv(t, cache, name));
  const entries = new Map(Array.from({ length: 20 }, (_, i) => [`é${i}`, i]));
  for (const [key, value] of entries) await ours.set(key, value);
  await theirs.set('k', 1);
  cache.set('k', 2);
  const listed = new Map();
  for await (const [key, value] of ours.iterator()) listed.set(key, value);
  assert.deepEqual(listed, entries);
  await ours.clear();
  const left = [await ours.get('é0'), await theirs.get('k'), await cache.getAsync('k')];
  assert.deepEqual(left, [undefined, 1, 2]);
});

function makeStore(cache, windowMs, prefix) {
  const store = new LarderStore({ cache, prefix });
  store.init({ windowMs });
  return store;
}

test('the rate limit store counts, takes back and resets', async (t) => {
  const store = makeStore(makeCache(t), 600_000);
  await store.decrement('ip');
  assert.equal(await store.get('ip'), undefined);
  await store.increment('ip');
  const { totalHits, resetTime } = await store.increment('ip');
  assert.equal(totalHits, 2);
  assert.ok(resetTime - Date.now() > 500_000 && resetTime - Date.now() <= 600_000);
  for (let i = 0; i < 3; i++) await store.decrement('ip');
  assert.equal((await store.get('ip')).totalHits, 0);
  await store.resetKey('ip');
  assert.equal(await store.get('ip'), undefined);
});

test('rate limit stores with another window or prefix count apart', async (t) => {
  const cache = makeCache(t);
  const stores = [[600_000], [600_000, 'login'], [20]].map((args) => makeStore(cache, ...args));
  for (const store of stores) assert.equal((await store.increment('ip')).totalHits, 1);
  await stores[0].resetAll();
  assert.equal(await stores[0].get('ip'), undefined);
  assert.equal((await stores[1].get('ip')).totalHits, 1);
  await until(async () => (await stores[2].get('ip')) === undefined);
});
