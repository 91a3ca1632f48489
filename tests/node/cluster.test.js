'use strict';

const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const http = require('node:http');
const { text } = require('node:stream/consumers');
const { test } = require('node:test');

const { atEnd, makeCache, makeFolder, statsOf, until, untilWaiters } = require('./support');

/** Gives a function that makes requests, each on a new connection so that workers take turns. */
async function startServer(t, dir) {
  const server = spawn(process.execPath, [require.resolve('./programs/server')], {
    env: { ...process.env, LARDER_DIR: dir },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  atEnd(t, () => once(server.stdin.end() && server, 'exit'));
  const port = Number(await once(server.stdout, 'data'));
  const request = async (path) => {
    const [response] = await once(
      http.get({ host: '127.0.0.1', port, path, agent: false }),
      'response',
    );
    const body = await text(response);
    return { status: response.statusCode, ...(response.statusCode === 200 && JSON.parse(body)) };
  };
  return (path, count = 1) => Array.from({ length: count }, () => request(path));
}

const distinct = (replies, field) => [...new Set(replies.map((reply) => reply[field]))];

test('Express under cluster', async (t) => {
  const dir = makeFolder(t);
  const send = await startServer(t, dir);
  const all = (path, count) => Promise.all(send(path, count));
  const cache = makeCache(t, { dir, maxMemorySize: undefined });

  await t.test('workers that race to start the primary count together', async () => {
    const values = distinct(await all('/incr/first', 30), 'value');
    assert.deepEqual([values.length, Math.max(...values)], [30, 30]);
  });

  await t.test('every worker sees an entry at once', async () => {
    await all('/set/shared/hello');
    const replies = [];
    await until(async () => {
      replies.push(...(await all('/get/shared', 6)));
      return distinct(replies, 'pid').length === 3;
    });
    assert.deepEqual(distinct(replies, 'value'), ['hello']);
  });

  await t.test('a key is loaded once', async () => {
    const replies = all('/fetch/once', 30);
    await untilWaiters(cache, 29);
    cache.set('once may finish', true);
    assert.deepEqual(distinct(await replies, 'value'), ['load 1']);
    assert.ok(distinct(await replies, 'pid').length > 1);
  });

  await t.test('a limit is exact, by a limiter or by express-rate-limit', async () => {
    assert.equal((await all('/limiter', 90)).filter(({ value }) => value).length, 25);
    const statuses = (await all('/middleware', 90)).map(({ status }) => status).sort();
    assert.deepEqual(statuses, [...Array(25).fill(200), ...Array(65).fill(429)]);
  });

  await t.test('a killed primary loses no entry, count or waiting request', async () => {
    const waiting = all('/fetch/crash', 6);
    await untilWaiters(cache, 5);
    const { pid } = statsOf(dir);
    const counting = all('/incr/across', 60);
    process.kill(pid, 'SIGKILL');
    assert.equal(distinct(await counting, 'value').length, 60);
    cache.set('crash may finish', true);
    assert.deepEqual(distinct(await waiting, 'status'), [200]);
    assert.deepEqual(distinct(await all('/get/shared', 6), 'value'), ['hello']);
    assert.deepEqual(distinct(await all('/limiter', 6), 'value'), [false]);
    assert.equal(await cache.incr('across', 1, { idempotencyKey: 'last' }), 61);
    assert.notEqual(statsOf(dir).pid, pid);
  });

  await t.test("a killed worker's load is taken over, and its writes stay", async () => {
    const replies = Promise.allSettled(send('/fetch/killed', 12));
    await untilWaiters(cache, 11);
    await until(() => cache.get('killed loads') === 1);
    process.kill(cache.get('killed loader'), 'SIGKILL');
    await until(() => cache.get('killed loads') === 2);
    cache.set('killed may finish', true);
    const answered = (await replies).flatMap(({ value }) => value ?? []);
    assert.deepEqual(distinct(answered, 'value'), ['load 2']);
  });
});
