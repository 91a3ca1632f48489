'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');

const { larder, makeCache, runNode, until } = require('./support');

const SEED = Number(process.env.LARDER_SEED ?? 20);

function randomSource(seed) {
  let state = seed;
  const below = (count) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * count);
  };
  const pick = (items) => items[below(items.length)];
  const some = (make) => Array.from({ length: below(5) }, make);
  return { below, pick, some };
}

const PIECES = [
  'a',
  'word ',
  '"',
  '\\',
  '\n',
  '\0',
  '\x01',
  'é',
  '€',
  '😀',
  '\ud800',
  ':',
  '7',
  '}',
];
const KEYS = ['a', 'b', '0', '10', '', '__proto__', 'toJSON', 'a b', '"', 'é', '$&', '`${x}`'];
const NUMBERS = [0, -0, NaN, Infinity, -Infinity, 2 ** 53, 1 - 2 ** 53, 1e21, 5e-324, 0.1, -1.5];
const VIEWS = [Uint8Array, Int16Array, Uint32Array, Float64Array, BigInt64Array, DataView];

function randomValue(random, depth, isJsonLike) {
  const { below, pick, some } = random;
  const inner = () => randomValue(random, depth - 1, isJsonLike);
  const text = () => some(() => pick(PIECES)).join('');
  const bytes = () => Uint8Array.from({ length: 8 * below(4) }, () => below(120));
  const json = [
    text,
    () => below(2e9) - 1e9,
    () => below(1e6) / 100,
    () => pick([true, false, null]),
  ];
  const others = [
    () => pick(NUMBERS),
    () => undefined,
    () => BigInt(below(100) - 50) ** BigInt(below(30)),
    () => new Date(below(2e12)),
    () => new RegExp(pick(['a+', '\\d$', '/']), pick(['', 'gi', 'u'])),
    () => new (pick([Error, TypeError, RangeError]))(text()),
    () => Buffer.from(bytes()),
    () => bytes().buffer,
    () => new (pick(VIEWS))(bytes().buffer),
  ];
  const nested = [() => some(inner), () => Object.fromEntries(some(() => [pick(KEYS), inner()]))];
  const collections = [
    () => new Map(some((_, i) => [i, inner()])),
    () => new Set(some(text)),
    () => Object.assign(some(inner), { [pick([7, 'extra'])]: inner() }),
  ];
  const leaves = isJsonLike ? json : [...json, ...others];
  return pick(depth > 0 && below(3) ? [...nested, ...(isJsonLike ? [] : collections)] : leaves)();
}

test(`any cloneable value comes back as it went in (seed ${SEED})`, (t) => {
  const cache = makeCache(t);
  const random = randomSource(SEED);
  for (let i = 0; i < 4000; i++) {
    const value = randomValue(random, 3, i % 2 === 0);
    cache.set('k', value);
    // A shape takes the fast path once it has been read often.
    for (let read = 0; read < (i % 4 === 0 ? 90 : 1); read++) cache.get('k');
    assert.deepEqual(cache.get('k'), value);
    assert.equal(cache.has('k'), true);
  }
  assert.deepEqual(cache.errors, []);
});

test(`values of a common shape are read as JSON.parse reads them (seed ${SEED})`, (t) => {
  const cache = makeCache(t);
  const { below, pick } = randomSource(SEED);
  const number = () => (pick([1, -1]) * (1 + below(10 ** below(17)))) / 10 ** below(16);
  for (let i = 0; i < 4000; i++) {
    const value = { b: number(), 1: [pick(PIECES), { c: i % 3 === 0, d: null }], a: `${i}` };
    cache.set('k', value);
    assert.equal(JSON.stringify(cache.get('k')), JSON.stringify(value));
  }
  for (const length of [63, 64, 126, 127, 128, 129]) {
    for (const leaf of ['', 1]) {
      cache.set('k', Array(length).fill(leaf));
      for (let i = 0; i < 90; i++) assert.deepEqual(cache.get('k'), Array(length).fill(leaf));
    }
  }
});

test('objects are read where code cannot be generated', async (t) => {
  const cache = makeCache(t);
  cache.set('k', { n: 2 });
  const program = `const { cache } = require('larder-cache');
    let sum = 0;
    for (let i = 0; i < 50; i++) sum += cache.get('k').n;
    console.log(sum);`;
  const args = ['--disallow-code-generation-from-strings', '-e', program];
  assert.equal(await runNode(args, { LARDER_DIR: cache.dir }), '100');
});

test('shared references and cycles are kept, and each read is a copy', (t) => {
  const cache = makeCache(t);
  const shared = { n: 1 };
  const cycle = {};
  cycle.self = cycle;
  cache.set('shared', [shared, shared]);
  cache.set('cycle', cycle);
  shared.n = 2;
  const [first, second] = cache.get('shared');
  assert.ok(first === second && first.n === 1);
  assert.notEqual(cache.get('shared')[0], first);
  const read = cache.get('cycle');
  assert.equal(read.self, read);
});

test('a typed array has a buffer of its own', (t) => {
  const cache = makeCache(t);
  cache.set('k', { bytes: Uint8Array.of(1, 2, 3) });
  assert.deepEqual(new Uint8Array(cache.get('k').bytes.buffer), Uint8Array.of(1, 2, 3));
});

test('simple values have the types that other languages know', (t) => {
  const cache = makeCache(t);
  const cases = [
    ['text', '12', '12'],
    ['integer', '-12', -12],
    ['integer', '9007199254740991', 2 ** 53 - 1],
    ['integer', '123456789012345678901234567890', 123456789012345678901234567890n],
    ['float', '0.25', 0.25],
    ['boolean', 'false', false],
    ['bytes', 'raw', Buffer.from('raw')],
    ['json', '{"a":[1]}', { a: [1] }],
  ];
  for (const [type, text, value] of cases) {
    larder(cache.dir, 'set', '--type', type, '--', 'theirs', text);
    assert.deepEqual(cache.get('theirs'), value);
    cache.set('ours', value);
    assert.equal(larder(cache.dir, 'get', 'ours'), text);
    assert.equal(JSON.parse(larder(cache.dir, 'inspect', 'ours', '--json')).type, type);
  }
  larder(cache.dir, 'set', 'untyped', 'plain');
  assert.equal(cache.get('untyped'), 'plain');
});

test('a value that cannot be decoded is a reported miss, which fetch replaces', async (t) => {
  const cache = makeCache(t);
  larder(cache.dir, 'set', 'k', 'not what V8 writes', '--type', 'v8');
  assert.equal(cache.get('k'), undefined);
  await until(() => cache.errors.length > 0);
  assert.equal(cache.errors[0].code, 'LARDER_CORRUPT');
  assert.equal(await cache.fetch('k', () => 'good'), 'good');
  assert.equal(cache.get('k'), 'good');
});
