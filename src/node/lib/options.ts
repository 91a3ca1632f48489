import { join, resolve } from 'node:path';

import { application } from './application.js';
import {
  checkFunction,
  checkOptions,
  clampMs,
  show,
  toCount,
  toMs,
  toPositive,
  toSpanMs,
  toText,
} from './arguments.js';
import { warn } from './errors.js';

/** The limits and `fileBacked` take effect when this process is the one to start the primary. */
export interface CacheConfig {
  /** The cache's directory. Default: `$LARDER_DIR`, else one of the application's own. */
  dir?: string | undefined;
  /** Makes this a separate cache, with its own primary and limits. */
  name?: string | undefined;
  /** Keeps keys and tags apart within one cache. Default: `'default'`. */
  namespace?: string | undefined;
  /** Seconds that an entry lasts when it is given no `ttl`. Default: no expiry. */
  defaultTtl?: number | undefined;
  /** Entries in memory. Default: as many as fit. */
  maxEntries?: number | undefined;
  /** Bytes of memory, for all workers together. Default: 64 MiB. */
  maxMemorySize?: number | undefined;
  /** Bytes of one serialized value. Default: 1 MiB. */
  maxValueSize?: number | undefined;
  /** Whether evicted entries go to disk, and the cache outlasts its primary. Default: true. */
  fileBacked?: boolean | undefined;
  /** Bytes on disk. Default: 1 GiB. */
  maxDiskSize?: number | undefined;
  /** Seconds with no process attached until the primary stops. Default: 600; with no files, 10. */
  idleStop?: number | undefined;
  /** Whether writes are made in shared memory, without waiting for the primary. Default: true. */
  buffered?: boolean | undefined;
  /** How long a call waits for the primary. Default: 5,000. */
  timeoutMs?: number | undefined;
  /** A user, besides this one, root and the directory's owner, whose primary may be used. */
  trustedUser?: string | undefined;
  /** Told of trouble that no call throws. Default: `process.emitWarning`. */
  onError?: ((error: Error) => void) | undefined;
}

/** @internal A checked configuration. */
export interface Settings {
  /** Caches with the same identity share a connection. */
  identity: string;
  dir: string | undefined;
  application: string;
  timeoutMs: number;
  buffered: boolean;
  trustedUser: string | undefined;
  /** By the names that `larder serve` knows. */
  primary: Partial<Record<string, string>>;
  namespace: string;
  /** 0 leaves it to the primary. */
  defaultTtlMs: number;
  maxValueSize: number;
  onError: (error: Error) => void;
}

const KNOWN = new Set<keyof CacheConfig>([
  'dir',
  'name',
  'namespace',
  'defaultTtl',
  'maxEntries',
  'maxMemorySize',
  'maxValueSize',
  'fileBacked',
  'maxDiskSize',
  'idleStop',
  'buffered',
  'timeoutMs',
  'trustedUser',
  'onError',
]);

const MIB = 1024 * 1024;
const DEFAULT_MEMORY = 64 * MIB;
const DEFAULT_IDLE_STOP = 600;
/** A cache with no files is expected to end soon after its processes. */
const UNBACKED_IDLE_STOP = 10;
const DEFAULT_TIMEOUT_MS = 5000;

function toFlag(name: string, value: unknown): boolean {
  if (value !== undefined && typeof value !== 'boolean') {
    throw new TypeError(`${name} must be true or false, got ${show(value)}`);
  }
  return value ?? true;
}

function toSize(name: string, value: unknown): number | undefined {
  return value === undefined ? undefined : toCount(name, Math.ceil(toPositive(name, value)));
}

function primarySettings(config: CacheConfig): Settings['primary'] {
  const value = toSize('maxValueSize', config.maxValueSize);
  const memory = toSize('maxMemorySize', config.maxMemorySize);
  const disk = toSize('maxDiskSize', config.maxDiskSize);
  const entries =
    config.maxEntries === Infinity ? undefined : toSize('maxEntries', config.maxEntries);
  const idleStop = config.fileBacked === false ? UNBACKED_IDLE_STOP : DEFAULT_IDLE_STOP;
  const idleMs = toMs('idleStop', config.idleStop ?? idleStop);
  // A primary needs room for its bookkeeping, and to move its largest value.
  const leastMemory = MIB + 4 * (value ?? 0);
  const isDefaultEnough = memory === undefined && leastMemory <= DEFAULT_MEMORY;
  return {
    memory: isDefaultEnough ? undefined : String(Math.max(memory ?? 0, leastMemory)),
    'max-entries': entries?.toString(),
    'max-value': value?.toString(),
    disk: toFlag('fileBacked', config.fileBacked) ? disk?.toString() : 'off',
    'idle-stop': idleMs === Infinity ? 'never' : `${idleMs}ms`,
  };
}

function locate(config: CacheConfig): Pick<Settings, 'dir' | 'application'> {
  const given = config.dir === undefined ? process.env.LARDER_DIR : toText('dir', config.dir);
  const dir = given === undefined || given === '' ? undefined : resolve(given);
  if (config.name === undefined) return { dir, application };
  if (!/^[\w-][\w.-]*$/.test(toText('name', config.name))) {
    throw new RangeError(
      `name must be letters, digits, "_", "-" and ".", got ${show(config.name)}`,
    );
  }
  // The suffix keeps the name from being that of a file of the unnamed cache.
  const folder = `${config.name}.cache`;
  return { dir: dir && join(dir, folder), application: join(application, folder) };
}

/** @internal */
export function settingsOf(config: CacheConfig): Settings {
  checkOptions(config, KNOWN);
  const onError = config.onError ?? warn;
  checkFunction('onError', onError);
  const access = {
    ...locate(config),
    timeoutMs: clampMs(toCount('timeoutMs', config.timeoutMs ?? DEFAULT_TIMEOUT_MS)),
    buffered: toFlag('buffered', config.buffered),
    trustedUser:
      config.trustedUser === undefined ? undefined : toText('trustedUser', config.trustedUser),
  };
  return {
    ...access,
    identity: JSON.stringify(access),
    primary: primarySettings(config),
    namespace: toText('namespace', config.namespace ?? 'default'),
    defaultTtlMs: toSpanMs('defaultTtl', config.defaultTtl),
    maxValueSize: config.maxValueSize ?? Infinity,
    onError,
  };
}
