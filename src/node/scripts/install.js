// Makes build/: the addon, with the C library inside it, and the primary's program beside it.
// $CC, $CFLAGS and $LDFLAGS apply.
'use strict';

const fs = require('node:fs');
const path = require('node:path');

const { findPackages, findRepository, main, packageDir, run, sourceArchive } = require('./common');

const words = (text = '') => text.split(/\s+/).filter(Boolean);
const [compiler, ...compilerArgs] = words(process.env.CC || 'cc');
const pkgConfig = process.env.PKG_CONFIG || 'pkg-config';

// Each with the Debian package that has it. A library may go by either of two names.
const PROGRAMS = {
  [compiler]: 'gcc',
  meson: 'meson',
  ninja: 'ninja-build',
  [pkgConfig]: 'pkgconf',
};
const LIBRARIES = [
  [['libbsd'], 'libbsd-dev'],
  [['libmd'], 'libmd-dev'],
  [['msgpack-c', 'msgpack'], 'libmsgpack-dev'],
  [['libzstd'], 'libzstd-dev'],
  [['libxxhash'], 'libxxhash-dev'],
];

function succeeds(command, args) {
  return run(command, args).then(
    () => true,
    () => false,
  );
}

/** The libraries' names for pkg-config. Throws with everything that is missing. */
async function checkSystem() {
  const missing = new Map();
  for (const [program, debian] of Object.entries(PROGRAMS)) {
    if (!(await succeeds(program, ['--version']))) missing.set(program, debian);
  }
  const found = [];
  for (const [names, debian] of LIBRARIES) {
    const exists = await Promise.all(names.map((name) => succeeds(pkgConfig, ['--exists', name])));
    if (exists.includes(true)) found.push(names[exists.indexOf(true)]);
    else missing.set(names[0], debian);
  }
  if (missing.size === 0) return found;
  throw new Error(
    `cannot find ${[...missing.keys()].join(', ')}. On Debian or Ubuntu:\n` +
      `  apt install ${[...missing.values()].join(' ')}`,
  );
}

async function unpackSources(scratch) {
  const sources = path.join(scratch, 'larder');
  fs.mkdirSync(sources);
  await run('tar', ['-xf', sourceArchive, '-C', sources, '--no-same-owner']);
  return sources;
}

async function compileAddon(output, includes, archive, libraries) {
  const folder = path.join(packageDir, 'addon');
  const files = fs.readdirSync(folder).filter((name) => name.endsWith('.c'));
  await run(compiler, [
    ...compilerArgs,
    ...words('-std=c11 -O2 -Wall -Wextra -Wno-missing-field-initializers -D_GNU_SOURCE'),
    ...words('-DNAPI_VERSION=8 -shared -fPIC -fno-plt -fvisibility=hidden -pthread'),
    ...includes.map((include) => `-I${include}`),
    ...words(process.env.CFLAGS),
    ...files.map((name) => path.join(folder, name)),
    archive,
    ...words(await run(pkgConfig, ['--cflags', '--libs', ...libraries])),
    // Node unloads an addon with the last worker thread, before that thread's destructors run.
    '-Wl,-z,nodelete,--exclude-libs,ALL,--as-needed',
    ...words(process.env.LDFLAGS),
    '-o',
    output,
  ]);
}

/** By a rename, since a running process may have the old file mapped. */
function place(file, mode) {
  const target = path.join(packageDir, 'build', path.basename(file));
  fs.mkdirSync(path.dirname(target), { recursive: true });
  fs.copyFileSync(file, `${target}.new`);
  fs.chmodSync(`${target}.new`, mode);
  fs.renameSync(`${target}.new`, target);
}

main(async (scratch) => {
  const libraries = await checkSystem();
  const [headers] = await findPackages(['node-api-headers'], scratch);
  const sources = findRepository() ?? (await unpackSources(scratch));
  const build = path.join(scratch, 'build');
  await run('meson', ['setup', '-Dminimal=true', '-Ddebug=false', build, sources]);
  await run('ninja', ['-C', build, 'src/liblarder.a', 'src/larder-primary']);

  const addon = path.join(scratch, 'larder.node');
  const includes = [path.join(sources, 'include'), path.join(headers, 'include')];
  await compileAddon(addon, includes, path.join(build, 'src', 'liblarder.a'), libraries);
  place(path.join(build, 'src', 'larder-primary'), 0o755);
  place(addon, 0o755);
});
