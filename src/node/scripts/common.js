// What the install and prepare scripts share.
'use strict';

const { spawn } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

const manifest = require('../package.json');

const packageDir = path.dirname(__dirname);

/** The C library's sources, in a package that has left the repository. */
const sourceArchive = path.join(packageDir, 'dist', 'larder.tar');

/** The repository's root, if this package is its src/node. */
function findRepository() {
  const root = path.resolve(packageDir, '..', '..');
  const isInside =
    path.join(root, 'src', 'node') === packageDir &&
    fs.existsSync(path.join(root, 'include', 'larder', 'larder.h'));
  return isInside ? root : undefined;
}

/** Resolves to what the command printed, which is shown only if it fails. */
function run(command, args, options = {}) {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
    let printed = '';
    let complained = '';
    child.stdout.on('data', (chunk) => (printed += chunk));
    child.stderr.on('data', (chunk) => (complained += chunk));
    child.on('error', (error) => reject(new Error(`cannot run ${command}: ${error.message}`)));
    child.on('close', (status) => {
      if (status === 0) resolve(printed);
      else reject(new Error(`${command} ${args.join(' ')} failed:\n${printed}${complained}`));
    });
  });
}

function findInstalled(name) {
  try {
    return path.dirname(require.resolve(`${name}/package.json`));
  } catch {
    return undefined;
  }
}

/**
 * The folders of some of this package's own dependencies. npm installs none for a package that it
 * links to by its path, so those are fetched into `scratch`.
 */
async function findPackages(names, scratch) {
  const versions = { ...manifest.dependencies, ...manifest.devDependencies };
  const installed = names.map(findInstalled);
  const suits = (folder, i) =>
    folder !== undefined &&
    (versions[names[i]].startsWith('^') ||
      require(path.join(folder, 'package.json')).version === versions[names[i]]);
  if (installed.every(suits)) return installed;

  const dependencies = Object.fromEntries(names.map((name) => [name, versions[name]]));
  fs.writeFileSync(path.join(scratch, 'package.json'), JSON.stringify({ dependencies }));
  // The outer npm passes its own flags down in the environment.
  const flags = ['--no-global', '--no-dry-run', '--ignore-scripts', '--no-audit', '--no-fund'];
  await run('npm', ['install', '--prefix', scratch, '--prefer-offline', ...flags], {
    cwd: scratch,
  });
  return names.map((name) => path.join(scratch, 'node_modules', name));
}

/** Runs a script's work with a temporary folder, and reports a failure without a stack. */
async function main(work) {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'larder-cache-'));
  try {
    await work(scratch);
  } catch (error) {
    console.error(`larder-cache: ${error.message}`);
    process.exitCode = 1;
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

module.exports = { findPackages, findRepository, main, packageDir, run, sourceArchive };
