/** What a policy makes of an entry's age. It follows src/fetch/engine/freshness.c. */
import { clampMs } from '../arguments.js';
import type { Entry } from '../space.js';
import { isMarker, isNotFound, ttlOf } from '../traits.js';
import type { Plan } from './options.js';

export const enum Freshness {
  Unusable,
  /** To be served, and refreshed behind the caller's back. */
  Revalidate,
  Fresh,
}

/** By how long the entry has outlived its TTL; negative while it is fresh. */
export function overdueMs(entry: Entry, plan: Plan): number {
  const withoutTtl = plan.policy === 'stale-while-revalidate' ? 0 : Infinity;
  return entry.ageMs - (ttlOf(entry.traits) || plan.ttlMs || withoutTtl);
}

export function alwaysLoads({ policy }: Plan): boolean {
  return policy === 'network-only' || policy === 'network-only-non-concurrent';
}

export function hasValue(entry: Entry | undefined): entry is Entry {
  return entry?.isReadable === true && !isMarker(entry.traits) && !isNotFound(entry.traits);
}

export function freshnessOf(entry: Entry, plan: Plan): Freshness {
  if (!entry.isReadable || isMarker(entry.traits) || alwaysLoads(plan)) return Freshness.Unusable;
  const overdue = overdueMs(entry, plan);
  if (overdue < 0 || plan.policy === 'cache-only') return Freshness.Fresh;
  return overdue < plan.revalidateMs && hasValue(entry) ? Freshness.Revalidate : Freshness.Unusable;
}

/** Whether the entry may stand in for a load that failed. */
export function isInGrace(entry: Entry | undefined, plan: Plan): entry is Entry {
  return hasValue(entry) && !alwaysLoads(plan) && overdueMs(entry, plan) < plan.graceMs;
}

/** How long a value is stored: until the later of its windows closes. */
export function lifetimeMs(ttlMs: number, plan: Plan): number {
  return ttlMs === 0 ? 0 : clampMs(ttlMs + Math.max(plan.revalidateMs, plan.graceMs));
}
