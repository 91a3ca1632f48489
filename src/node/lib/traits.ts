/**
 * How every fetcher, in any language, marks an entry: its user flags hold its TTL, since the entry
 * is kept beyond that for the stale windows. src/fetch/engine/freshness.h is the definition.
 */
const OURS = 2 ** 31;
const NOT_FOUND = 2 ** 30;
const MARKER = 2 ** 29;
const IN_SECONDS = 2 ** 28;
const AMOUNT = IN_SECONDS - 1;
const NEVER = IN_SECONDS + AMOUNT;

export function traitsOf(ttlMs: number, notFound: boolean): number {
  let code = ttlMs;
  if (ttlMs === Infinity) code = NEVER;
  else if (ttlMs > AMOUNT) code = IN_SECONDS + Math.floor(ttlMs / 1000);
  return OURS + (notFound ? NOT_FOUND : 0) + code;
}

/** For how long the entry is fresh, or 0 if it does not say. */
export function ttlOf(traits: number): number {
  const code = traits >= OURS ? traits & NEVER : 0;
  if (code === NEVER) return Infinity;
  return code >= IN_SECONDS ? (code - IN_SECONDS) * 1000 : code;
}

/** A loader found nothing for the key. */
export function isNotFound(traits: number): boolean {
  return traits >= OURS && (traits & NOT_FOUND) !== 0;
}

/** The entry only stands for a value that a C fetcher keeps elsewhere. */
export function isMarker(traits: number): boolean {
  return traits >= OURS && (traits & MARKER) !== 0;
}

/** Whether a plain read should see the entry. */
export function isCurrentValue(traits: number, ageMs: number): boolean {
  if (traits < OURS) return true;
  return (traits & (NOT_FOUND | MARKER)) === 0 && ageMs < (ttlOf(traits) || Infinity);
}
