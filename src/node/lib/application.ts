/** Which application this process belongs to, so that each gets a cache of its own. */
import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

const INHERITED = 'larder-cache.application';

function packageAround(folder: string): string {
  for (let at = folder; at !== dirname(at); at = dirname(at)) {
    if (existsSync(join(at, 'package.json'))) return at;
  }
  return folder;
}

/** PM2 runs a script of its own, which loads the application's. */
function mainScript(): string | undefined {
  const script = process.argv.at(1);
  return script?.includes('/lib/ProcessContainer') ? (process.env.pm_exec_path ?? script) : script;
}

/** Node makes the script's path absolute. Under `node -e`, that place holds any argument. */
function mainFolder(): string | undefined {
  const script = mainScript();
  if (script === undefined || !isAbsolute(script)) return undefined;
  try {
    const path = realpathSync(require.resolve(script));
    return statSync(path).isFile() ? dirname(path) : undefined;
  } catch {
    return undefined;
  }
}

function find(): string {
  const folder = mainFolder();
  if (folder === undefined) return packageAround(process.cwd());
  // A program such as `next start` or a test runner is a dependency of what it runs.
  const installed = folder.indexOf('/node_modules/');
  const isDependency =
    installed >= 0 && `${process.cwd()}/`.startsWith(folder.slice(0, installed + 1));
  return packageAround(isDependency ? process.cwd() : folder);
}

const inherited = getEnvironmentData(INHERITED);

/** The folder of the main script's package.json. Worker threads take their parent's. */
export const application = typeof inherited === 'string' ? inherited : find();

setEnvironmentData(INHERITED, application);
