/** Running a loader, and ending its flights with what it gave. */
import { AsyncLocalStorage } from 'node:async_hooks';

import { show, toMs, toTags } from '../arguments.js';
import { messageOf } from '../errors.js';
import { Effect, Meter, native, Status, Type } from '../native.js';
import type { Space } from '../space.js';
import { traitsOf } from '../traits.js';
import { encode } from '../values.js';
import { unlessAborted } from './deadline.js';
import type { Ending, Flight } from './flight.js';
import { lifetimeMs } from './freshness.js';
import type { BatchLoader, LoadContext, Loader, Plan } from './options.js';

/** A key that this caller has to load. With no flight, nothing is stored. */
export interface Claim {
  key: string;
  flight: Flight | undefined;
  stale: unknown;
}

/** Either kind of loader, as one that gives a value for each key. */
export type Source = (keys: string[], contexts: LoadContext[]) => Promise<readonly unknown[]>;

/** C's fetchers tell a skipped key from one that was not found by this message. */
const SKIPPED = 'the loader skipped it';
const LONGEST_MESSAGE = 512;

export function sourceOfOne(loader: Loader<unknown>): Source {
  return async (keys, contexts) => [await loader(keys[0], contexts[0])];
}

export function sourceOfMany(loader: BatchLoader<unknown>): Source {
  return async (keys, contexts) => {
    const result: unknown = await loader([...keys], { signal: contexts[0].signal });
    if (result instanceof Map) return keys.map((key): unknown => result.get(key));
    if (Array.isArray(result) && result.length === keys.length) return result as unknown[];
    throw new TypeError(
      `the loader must return a Map, or an array of ${keys.length} values, got ${show(result)}`,
    );
  };
}

/** The flights that the running code is inside the loader of. */
const enclosing = new AsyncLocalStorage<ReadonlySet<string>>();
let runningLoaders = 0;

export function isInsideLoadOf(flight: Flight): boolean {
  return enclosing.getStore()?.has(flight.name) === true;
}

/** Tracking slows every promise in the thread, so it is on only while a loader runs. */
async function runTracked<T>(claims: Claim[], run: () => Promise<T>): Promise<T> {
  const names = new Set(enclosing.getStore());
  for (const { flight } of claims) if (flight !== undefined) names.add(flight.name);
  runningLoaders++;
  try {
    return await enclosing.run(names, run);
  } finally {
    if (--runningLoaders === 0) enclosing.disable();
  }
}

function endingOf(
  space: Space,
  plan: Plan,
  key: string,
  value: unknown,
  context: LoadContext,
): Ending {
  const tags = toTags([...plan.tags, ...context.tags.filter((tag) => !plan.tags.includes(tag))]);
  const ownTtlMs = context.ttl === undefined ? 0 : toMs('ttl', context.ttl);
  if (value === undefined) {
    const status = Status.Miss;
    if (!context.store) return { status, tags, value: { type: Type.None, payload: SKIPPED } };
    if (plan.notFoundMs === 0) return { status, tags, effect: Effect.Delete };
    const ttlMs = ownTtlMs || plan.notFoundMs;
    return { status, tags, effect: Effect.Store, lifetimeMs: ttlMs, traits: traitsOf(ttlMs, true) };
  }
  const encoded = encode(value);
  const oversize = space.oversize(key, encoded);
  if (oversize !== undefined) {
    space.report(oversize);
    return { status: Status.Changed, tags, effect: context.store ? Effect.Delete : Effect.None };
  }
  const ttlMs = ownTtlMs || plan.ttlMs;
  return {
    status: Status.Ok,
    tags,
    effect: context.store ? Effect.Store : Effect.None,
    value: encoded,
    lifetimeMs: lifetimeMs(ttlMs, plan),
    traits: ttlMs === 0 ? 0 : traitsOf(ttlMs, false),
  };
}

function failureOf(error: unknown, plan: Plan): Ending {
  const payload = messageOf(error).slice(0, LONGEST_MESSAGE);
  return {
    status: Status.LoadFailed,
    tags: plan.tagList,
    value: { type: Type.None, payload },
    errorTtlMs: plan.errorMs,
    thrown: { error },
  };
}

function endAll(claims: Claim[], endings: (index: number) => Ending): Promise<unknown> {
  return Promise.all(claims.map(async ({ flight }, index) => flight?.end(endings(index))));
}

/** Gives the flights up, so that one of those who wait takes each over. */
function abandon(claims: Claim[]): Promise<unknown> {
  return endAll(claims, () => ({ status: Status.Changed }));
}

/** Resolves to a value for each claim, once they are stored. An abort abandons them at once. */
export async function load(
  space: Space,
  plan: Plan,
  source: Source,
  claims: Claim[],
  signal: AbortSignal,
): Promise<readonly unknown[]> {
  const keys = claims.map(({ key }) => key);
  const contexts = claims.map(({ stale }): LoadContext => ({
    signal,
    stale,
    ttl: undefined,
    tags: [...plan.tags],
    store: true,
  }));
  const began = performance.now();
  let values: readonly unknown[];
  let endings: Ending[];
  try {
    values = await runTracked(claims, () => unlessAborted(signal, () => source(keys, contexts)));
    endings = keys.map((key, i) => endingOf(space, plan, key, values[i], contexts[i]));
  } catch (error) {
    native.meter(space.handle, Meter.LoadErrors, claims.length);
    await (signal.aborted ? abandon(claims) : endAll(claims, () => failureOf(error, plan)));
    throw error;
  } finally {
    native.meter(space.handle, Meter.Loads, claims.length);
    native.meter(space.handle, Meter.LoadMicroseconds, (performance.now() - began) * 1000);
  }
  await endAll(claims, (i) => endings[i]);
  return values;
}
