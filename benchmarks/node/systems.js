// Each system as its users would call it.
'use strict';

const path = require('node:path');

const Redis = require('ioredis');
const { Cache } = require('larder-cache');
const lmdb = require('lmdb');

function openLarder(folder) {
  const cache = new Cache({ dir: path.join(folder, 'larder') });
  return {
    cache,
    get: (key) => cache.get(key),
    set: (key, value) => cache.set(key, value),
    incr: (key) => cache.incr(key),
    close: () => cache.close(),
  };
}

/** With shared structures, which its manual recommends for objects of one shape. */
function openLmdb(folder) {
  const db = lmdb.open({
    path: path.join(folder, 'lmdb'),
    sharedStructuresKey: Symbol.for('structures'),
    noSync: true,
  });
  return {
    get: (key) => db.get(key),
    set: (key, value) => db.putSync(key, value),
    close: () => db.close(),
  };
}

/** Redis has no types, so the caller says what the value is like. */
function openRedis(folder) {
  const redis = new Redis({ path: path.join(folder, 'redis.sock') });
  return {
    get: (key, like) =>
      typeof like === 'string' ? redis.get(key) : redis.get(key).then(JSON.parse),
    set: (key, value) => redis.set(key, typeof value === 'string' ? value : JSON.stringify(value)),
    incr: (key) => redis.incr(key),
    close: () => redis.quit(),
  };
}

function openMap() {
  const map = new Map();
  return {
    get: (key) => map.get(key),
    set: (key, value) => map.set(key, value),
    incr: (key) => map.set(key, (map.get(key) ?? 0) + 1),
    close: () => map.clear(),
  };
}

function openSystems(folder) {
  return {
    larder: openLarder(folder),
    lmdb: openLmdb(folder),
    ioredis: openRedis(folder),
    map: openMap(),
  };
}

module.exports = { openSystems };
