// Makes dist/: the compiled TypeScript, and the sources that scripts/install.js will need.
'use strict';

const fs = require('node:fs');
const path = require('node:path');

const { findPackages, findRepository, main, packageDir, run, sourceArchive } = require('./common');

const SOURCES = ['meson.build', 'meson_options.txt', 'include', 'src', 'tools/archive'];
const NOT_NEEDED = ['cli', 'lua', 'node', 'php', 'python', 'redis'];

main(async (scratch) => {
  const repository = findRepository();
  if (repository === undefined) {
    if (fs.existsSync(sourceArchive)) return;
    throw new Error("this folder has to be built inside Larder's repository");
  }
  const [typescript, nodeTypes] = await findPackages(['typescript', '@types/node'], scratch);
  fs.rmSync(path.dirname(sourceArchive), { recursive: true, force: true });
  const tsc = path.join(typescript, 'bin', 'tsc');
  await run(process.execPath, [tsc, '-p', packageDir, '--typeRoots', path.dirname(nodeTypes)]);
  const exclusions = NOT_NEEDED.map((folder) => `--exclude=src/${folder}`);
  await run('tar', ['-cf', sourceArchive, '-C', repository, ...exclusions, ...SOURCES]);
});
