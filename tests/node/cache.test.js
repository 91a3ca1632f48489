'use strict';

const assert = require('node:assert/strict');
const path = require('node:path');
const { test } = require('node:test');

const { Cache } = require('larder-cache');

const { larder, makeCache, makeFolder, makePeer, statsOf, until } = require('./support');

const inspect = (cache, key) => JSON.parse(larder(cache.dir, 'inspect', key, '--json'));
const lifetime = (entry) => entry.expires_at_ms && entry.expires_at_ms - entry.stored_at_ms;

test('a write is visible to another worker when it returns', async (t) => {
  const cache = makeCache(t);
  const peer = makePeer(t, cache);
  cache.set('k', { n: 1 });
  assert.deepEqual(peer.get('k'), { n: 1 });
  assert.deepEqual(await peer.getAsync('k'), { n: 1 });
  assert.equal(peer.has('k'), true);
  assert.equal(peer.delete('k'), true);
  assert.equal(cache.get('k'), undefined);
  assert.equal(cache.has('k'), false);
  assert.equal(cache.delete('k'), false);
});

test('distinct strings are distinct keys, and a number is its text', (t) => {
  const cache = makeCache(t);
  const keys = ['a\0b', 'a', '\ud800', '\ud801', '\ufffd', '😀', 'é', 'e\u0301'];
  for (const length of [254, 255, 256, 65535]) keys.push('k'.repeat(length));
  keys.forEach((key, i) => cache.set(key, i));
  keys.forEach((key, i) => assert.equal(cache.get(key), i));
  assert.equal(larder(cache.dir, 'get', '😀'), '5');
  cache.set(42, 'id');
  assert.equal(cache.get('42'), 'id');
  assert.throws(() => cache.set('', 1), /the key is 0 bytes/);
  assert.throws(() => cache.get({}), /key must be a string/);
  assert.throws(() => cache.set('k'.repeat(65536), 1), { code: 'LARDER_TOO_LARGE' });
  assert.equal(cache.get('k'.repeat(65536)), undefined);
});

test('TTLs are seconds, and a call overrides the default', async (t) => {
  const cache = makeCache(t, { defaultTtl: 300 });
  const cases = [
    [undefined, 300_000],
    [1.5e3, 1_500_000],
    [Infinity, null],
    [1e12, 365 * 86_400_000],
  ];
  for (const [ttl, ms] of cases) {
    cache.set('k', 1, { ttl });
    assert.equal(lifetime(inspect(cache, 'k')), ms);
  }
  cache.set('k', 1, { ttl: 0.00001 });
  await until(() => !cache.has('k'));
});

test('a refused set names the cause and leaves the older value', (t) => {
  const cache = makeCache(t);
  cache.set('k', 'older');
  const refusals = [
    [() => {}, {}, /functions are not serializable/],
    [Symbol('s'), {}, /symbols are not serializable/],
    [{ inner() {} }, {}, /not serializable: inner/],
    ['x'.repeat(2_000_000), {}, /"k" is 2000000 bytes, exceeds max 1048576 bytes/],
    ['é'.repeat(600_000), {}, /is 1200000 bytes, exceeds max/],
    [1, { ttl: -1 }, /ttl must be positive, got -1/],
    [1, { ttl: 0 }, /ttl must be positive/],
    [1, { ttl: NaN }, /ttl must be positive/],
    [1, { ttl: '5' }, /ttl must be a number/],
    [1, 60, /options must be an object/],
    [1, { tags: 'posts' }, /tags must be an array/],
    [1, { tags: ['a\0b'] }, /no NUL/],
    [1, { tags: ['t'.repeat(1025)] }, /1024 bytes/],
    [1, { tags: Array.from({ length: 256 }, (_, i) => `t${i}`) }, /255 tags/],
  ];
  for (const [value, options, message] of refusals) {
    assert.throws(() => cache.set('k', value, options), message);
    assert.equal(cache.get('k'), 'older');
  }
});

test('maxValueSize is exact, and memory is raised to hold such a value', (t) => {
  for (const [maxValueSize, maxMemorySize] of [[10, 100], [2 << 20, 1 << 20], [24 << 20]]) {
    const cache = makeCache(t, { maxValueSize, maxMemorySize });
    cache.set('k', 'x'.repeat(maxValueSize));
    assert.equal(cache.get('k').length, maxValueSize);
    assert.throws(() => cache.set('k', 'x'.repeat(maxValueSize + 1)), /exceeds max/);
    assert.deepEqual(cache.errors, []);
  }
});

test('invalidating a tag removes its entries and records the time', (t) => {
  const cache = makeCache(t);
  cache.set('a', 1, { tags: ['posts', 'user:1'] });
  cache.set('b', 2, { tags: ['user:1'] });
  assert.equal(cache.getTagExpiration(['posts']), 0);
  assert.equal(cache.getTagExpiration([]), 0);
  const before = Date.now();
  cache.invalidateTag('posts');
  const time = cache.getTagExpiration(['unknown', 'posts']);
  assert.ok(time >= before && time <= Date.now(), `${time} is not from ${before} on`);
  assert.deepEqual([cache.get('a'), cache.get('b')], [undefined, 2]);

  const later = Date.now() + 60_000;
  cache.updateTagTimestamp('user:1', later);
  assert.equal(cache.getTagExpiration(['posts', 'user:1']), later);
  assert.equal(cache.get('b'), 2);
  assert.throws(() => cache.updateTagTimestamp('t', NaN), /timestamp must be/);
});

test('an evicted entry is found by getAsync and has, and not by get', async (t) => {
  const cache = makeCache(t, { maxEntries: 10 });
  for (let i = 0; i < 50; i++) cache.set(`k${i}`, new Set([i]));
  const { size, diskSize } = cache.stats();
  assert.deepEqual([size, diskSize], [10, 40]);
  const cold = Array.from({ length: 50 }, (_, i) => i).find((i) => !cache.get(`k${i}`));
  assert.equal(cache.has(`k${cold}`), true);
  assert.deepEqual(await cache.getAsync(`k${cold}`), new Set([cold]));
  await until(() => cache.get(`k${cold}`));
});

test('without fileBacked an evicted entry is gone', async (t) => {
  const cache = makeCache(t, { maxEntries: 10, fileBacked: false });
  for (let i = 0; i < 50; i++) cache.set(`k${i}`, true);
  assert.equal(cache.stats().diskSize, 0);
  const values = await Promise.all(Array.from({ length: 50 }, (_, i) => cache.getAsync(`k${i}`)));
  assert.equal(values.filter(Boolean).length, 10);
});

test('stats count each read once', async (t) => {
  const cache = makeCache(t);
  const empty = { size: 0, hits: 0, misses: 0, hitRate: 0, totalBytes: 0, diskSize: 0 };
  assert.deepEqual(cache.stats(), empty);
  cache.set('k', 'x'.repeat(1000));
  cache.get('k');
  cache.has('k');
  cache.get('absent');
  await cache.getAsync('k');
  await cache.getAsync('absent');
  const { totalBytes, ...counts } = cache.stats();
  assert.deepEqual(counts, { size: 1, hits: 2, misses: 2, hitRate: 0.5, diskSize: 0 });
  assert.ok(totalBytes > 1000 && totalBytes < 1100);
});

test('namespaces keep keys, tags and clearing apart', (t) => {
  const cache = makeCache(t);
  const other = cache.namespace('other');
  for (const each of [cache, other]) each.set('k', each === other, { tags: ['t'] });
  assert.equal(larder(cache.dir, '-n', 'other', 'get', 'k'), 'true');
  other.invalidateTag('t');
  other.clear();
  assert.deepEqual([cache.get('k'), other.get('k')], [false, undefined]);
  assert.throws(() => cache.namespace('n'.repeat(256)).get('k'), /namespace/);
});

test('a named cache has its own primary', (t) => {
  const dir = path.join(makeFolder(t), 'caches');
  const named = makeCache(t, { dir, name: 'log' });
  const plain = makeCache(t, { dir });
  named.set('k', 1);
  assert.equal(plain.get('k'), undefined);
  assert.equal(named.dir, path.join(dir, 'log.cache'));
  assert.notEqual(statsOf(named.dir).pid, statsOf(dir).pid);
});

test('configure comes before the first use, and is checked', (t) => {
  const cache = makeCache(t);
  const child = cache.namespace('child');
  assert.throws(() => cache.configure({ maxEntires: 5 }), /no option "maxEntires"/);
  assert.throws(() => cache.configure({ maxEntries: -5 }), /maxEntries must be positive/);
  assert.throws(() => new Cache({ name: '../up' }), /name must be/);
  cache.configure({ maxValueSize: 4 });
  assert.throws(() => child.set('k', 'large'), /exceeds max 4 bytes/);
  assert.throws(() => cache.configure({}), /before the first use/);
});

test('limits that a running primary does not have are reported', async (t) => {
  const first = makeCache(t);
  const second = makeCache(t, { dir: first.dir, maxMemorySize: 16 << 20, fileBacked: false });
  second.get('k');
  await until(() => second.errors.length > 0);
  assert.match(second.errors[0].message, /maxMemorySize is 8388608 and fileBacked is true/);
  assert.deepEqual(first.errors, []);
});

test('close lets calls finish, detaches, and keeps the entries', async (t) => {
  const cache = makeCache(t);
  const { dir } = cache;
  const calls = [cache.incr('n', 1, { idempotencyKey: 'a' }), cache.fetch('k', async () => 'v')];
  cache.close();
  assert.deepEqual(await Promise.all(calls), [1, 'v']);
  await until(() => statsOf(dir).workers === 0);
  assert.equal(cache.get('k'), 'v');
});
