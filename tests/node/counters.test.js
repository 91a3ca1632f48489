'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');

const { larder, makeCache, makePeer, pausePrimary } = require('./support');

const expiry = (cache, key) =>
  JSON.parse(larder(cache.dir, 'inspect', key, '--json')).expires_at_ms;

for (const buffered of [true, false]) {
  test(`increments give each value once (buffered: ${buffered})`, async (t) => {
    const cache = makeCache(t, { buffered });
    // More than the library lets be unanswered at once.
    const values = await Promise.all(Array.from({ length: 10_000 }, () => cache.incr('n')));
    assert.ok(values.every((value, i) => value === i + 1));
    assert.equal(await cache.incr('n', -10_001), -1);
    assert.equal(cache.get('n'), -1);
  });

  test(`a later change does not pass an increment (buffered: ${buffered})`, async (t) => {
    const cache = makeCache(t, { buffered });
    for (let i = 0; i < 100; i++) {
      const counted = cache.incr('n', 1, { idempotencyKey: `call ${i}` });
      cache.set('n', 10 * (i + 1));
      assert.equal(await counted, 10 * i + 1);
    }
  });
}

test('ttlIfNew applies only to a new counter, and defaultTtl to none', async (t) => {
  const cache = makeCache(t, { defaultTtl: 5 });
  await cache.incr('n', 1, { ttlIfNew: 60 });
  const first = expiry(cache, 'n');
  await cache.incr('n', 1, { ttlIfNew: 6000 });
  assert.ok(Math.abs(expiry(cache, 'n') - first) < 1000);
  await cache.incr('lasting');
  assert.equal(expiry(cache, 'lasting'), null);
});

test('an idempotency key repeats a value or an error, in any worker', async (t) => {
  const cache = makeCache(t);
  const peer = makePeer(t, cache);
  assert.equal(await cache.incr('n', 5, { idempotencyKey: 'a' }), 5);
  assert.equal(await peer.incr('n', 5, { idempotencyKey: 'a' }), 5);
  cache.set('n', '5');
  await assert.rejects(cache.incr('n', 1, { idempotencyKey: 'b' }), /is not a number/);
  cache.set('n', 5);
  await assert.rejects(peer.incr('n', 1, { idempotencyKey: 'b' }), { code: 'LARDER_WRONG_TYPE' });
  assert.equal(await cache.incr('n'), 6);
});

test('a counter is exact beyond safe integers, and does not wrap', async (t) => {
  const cache = makeCache(t);
  cache.set('n', Number.MAX_SAFE_INTEGER);
  assert.equal(await cache.incr('n', 2), 2n ** 53n + 1n);
  cache.set('n', 2n ** 63n - 1n);
  await assert.rejects(cache.incr('n'), { code: 'LARDER_OVERFLOW' });
});

test('bad arguments to incr reject, and count nothing', async (t) => {
  const cache = makeCache(t);
  await assert.rejects(cache.incr('n', 1.5), /delta must be a finite integer/);
  await assert.rejects(cache.incr('n', 1, { ttlIfNew: 0 }), /ttlIfNew must be positive/);
  await assert.rejects(cache.incr('n', 1, { timeoutMs: 0 }), /timeoutMs must be positive/);
  await assert.rejects(cache.incr('n', 1, { maxAttempts: 1.5 }), /must be a positive integer/);
  await assert.rejects(cache.incr('k'.repeat(70_000)), { code: 'LARDER_TOO_LARGE' });
  assert.equal(cache.has('n'), false);
});

test('timeoutMs ends a wait for the primary, and a repeat counts once', async (t) => {
  const cache = makeCache(t);
  const resume = pausePrimary(t, cache);
  const options = { idempotencyKey: 'once', timeoutMs: 30 };
  await assert.rejects(cache.incr('n', 1, options), /timed out waiting for the primary/);
  resume();
  assert.equal(await cache.incr('n', 1, { idempotencyKey: 'once' }), 1);
  assert.equal(cache.get('n'), 1);
});

test('an increment is sent again until maxAttempts, and is applied at most once', async (t) => {
  const cache = makeCache(t, { buffered: false, timeoutMs: 300 });
  await cache.incr('n');
  const resume = pausePrimary(t, cache);
  const patient = cache.incr('n', 10, { timeoutMs: 60_000, maxAttempts: 100 });
  const hasty = cache.incr('n', 100, { timeoutMs: 60_000, maxAttempts: 1 });
  await assert.rejects(hasty, { code: 'LARDER_TIMEOUT' });
  resume();
  assert.equal(await patient, 11);
});

for (const algorithm of ['fixed', 'sliding', 'gcra']) {
  test(`a ${algorithm} limiter admits its limit and no more`, async (t) => {
    const cache = makeCache(t);
    const limiters = [cache, makePeer(t, cache)].map((each) =>
      each.limiter('10/1h', { algorithm }),
    );
    const calls = Array.from({ length: 30 }, (_, i) => limiters[i % 2].take('ip'));
    assert.equal((await Promise.all(calls)).filter(({ admitted }) => admitted).length, 10);
    assert.equal((await limiters[0].take('other', { cost: 4 })).remaining, 6);
    assert.equal(limiters[0].peek('ip').admitted, false);
    assert.equal(cache.limiter('10/1h', { algorithm, name: 'login' }).peek('ip').remaining, 10);
    limiters[1].reset('ip');
    assert.equal(limiters[0].peek('ip').remaining, 10);
  });
}

test('a decision has its headers, with Retry-After on a refusal', async (t) => {
  const limiter = makeCache(t).limiter('1/1m');
  const first = await limiter.take('k', { idempotencyKey: 'a' });
  assert.deepEqual(
    { ...first },
    { admitted: true, limit: 1, remaining: 0, resetAfter: 60, retryAfter: 0 },
  );
  assert.deepEqual(first.headers, {
    'X-RateLimit-Limit': '1',
    'X-RateLimit-Remaining': '0',
    'X-RateLimit-Reset': '60',
  });
  assert.equal((await limiter.take('k', { idempotencyKey: 'a' })).admitted, true);
  const refusal = await limiter.take('k');
  assert.ok(!refusal.admitted && refusal.retryAfter > 0);
  assert.equal(refusal.headers['Retry-After'], String(refusal.retryAfter));
});

test('a malformed limiter is refused with its cause', async (t) => {
  const cache = makeCache(t);
  assert.throws(() => cache.limiter('often'), /often/);
  assert.throws(() => cache.limiter('1/s', { algorithm: 'bucket' }), /one of fixed/);
  assert.throws(() => cache.limiter('1/s', { burst: 5 }), /burst/);
  const limiter = cache.limiter('5/s', { onOutage: 'admit' });
  await assert.rejects(limiter.take('k', { cost: 6 }), /cost/);
  await assert.rejects(limiter.take('k', { cost: 0 }), /cost must be a positive integer/);
});

test('onOutage decides when the primary does not', async (t) => {
  const cache = makeCache(t, { buffered: false, timeoutMs: 300 });
  pausePrimary(t, cache);
  const [thrown, admitted, refused] = await Promise.allSettled(
    ['fail', 'admit', 'refuse'].map((onOutage) => cache.limiter('5/s', { onOutage }).take('k')),
  );
  assert.equal(thrown.reason.code, 'LARDER_TIMEOUT');
  assert.deepEqual([admitted.value.admitted, refused.value.admitted], [true, false]);
});
