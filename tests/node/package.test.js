// The installed package, and its page.
'use strict';

const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');

const { makeFolder, runNode } = require('./support');

test("the declarations compile in a strict project, and suit the stores' hosts", async () => {
  const flags = '--noEmit --strict --module node16 --target es2022 --types node'.split(' ');
  const tsc = require.resolve('typescript/lib/tsc');
  assert.equal(await runNode([tsc, ...flags, 'programs/typed.mts']).catch((e) => e.stdout), '');
});

test('installing names the Debian package of what is missing', async (t) => {
  const script = path.join(
    path.dirname(require.resolve('larder-cache/package.json')),
    'scripts/install.js',
  );
  const env = { PKG_CONFIG_LIBDIR: makeFolder(t), PKG_CONFIG_PATH: '', CC: 'no-such-compiler' };
  await assert.rejects(runNode([script], env), {
    stderr: /apt install gcc libbsd-dev .*libzstd-dev/,
  });
});

const page = fs.readFileSync(process.env.LARDER_PAGE, 'utf8');
const examples = Array.from(page.matchAll(/^```js\n(.*?)^```$/gms));
assert.ok(examples.length > 0);

for (const { 1: code, index } of examples) {
  const line = page.slice(0, index).split('\n').length;
  test(`the example at line ${line} of docs/node.md prints what it says`, async (t) => {
    const file = path.join(__dirname, `example-${line}.mjs`);
    fs.writeFileSync(file, code);
    t.after(() => fs.rmSync(file));
    const expected = Array.from(code.matchAll(/\/\/ prints: (.*)/g), (match) => match[1]);
    const printed = await runNode([file], { LARDER_DIR: makeFolder(t), NO_COLOR: '1' });
    assert.deepEqual(printed.split('\n'), expected);
  });
}
