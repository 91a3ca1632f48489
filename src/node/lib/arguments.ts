/** Checks of what callers pass. Each gives the argument in the form that the addon takes. */
import { inspect } from 'node:util';

import { LONGEST_MS, type StringList } from './native.js';

const MOST_TAGS = 255;
const LONGEST_TAG = 1024;

export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: 40, maxArrayLength: 4 });
}

/** A number is taken as its text, since ids are often used as keys. */
export function toKey(key: unknown): string {
  if (typeof key === 'string') return key;
  if (typeof key === 'number' || typeof key === 'bigint') return String(key);
  throw new TypeError(`key must be a string, got ${show(key)}`);
}

export function toText(name: string, text: unknown): string {
  if (typeof text !== 'string' || text === '' || text.includes('\0')) {
    throw new TypeError(`${name} must be a non-empty string with no NUL, got ${show(text)}`);
  }
  return text;
}

export function toTags(tags: unknown): StringList | undefined {
  if (tags === undefined || tags === null) return undefined;
  if (!Array.isArray(tags)) {
    throw new TypeError(`tags must be an array of strings, got ${show(tags)}`);
  }
  const distinct = tags.length > MOST_TAGS ? [...new Set(tags)] : tags;
  if (distinct.length > MOST_TAGS) {
    throw new RangeError(`an entry can have ${MOST_TAGS} tags, got ${distinct.length}`);
  }
  let list = '';
  for (const tag of distinct) list += toTag(tag);
  return list;
}

export function toTag(tag: unknown): StringList {
  const text = toText('a tag', tag);
  if (text.length * 3 > LONGEST_TAG && Buffer.byteLength(text) > LONGEST_TAG) {
    throw new RangeError(`a tag can have ${LONGEST_TAG} bytes, got ${Buffer.byteLength(text)}`);
  }
  return `${text}\0`;
}

export function toPositive(name: string, value: unknown): number {
  if (typeof value !== 'number') {
    throw new TypeError(`${name} must be a number, got ${show(value)}`);
  }
  if (!(value > 0)) throw new RangeError(`${name} must be positive, got ${value}`);
  return value;
}

export function toCount(name: string, value: unknown): number {
  if (!Number.isSafeInteger(value) || (value as number) <= 0) {
    throw new RangeError(`${name} must be a positive integer, got ${show(value)}`);
  }
  return value as number;
}

/** Whole milliseconds, no more than the library takes. */
export function clampMs(ms: number): number {
  return ms === Infinity ? ms : Math.min(Math.max(Math.round(ms), 1), LONGEST_MS);
}

/** Seconds as milliseconds. */
export function toMs(name: string, seconds: unknown): number {
  return clampMs(toPositive(name, seconds) * 1000);
}

/** The same for a span that may be left out or be 0. */
export function toSpanMs(name: string, seconds: unknown): number {
  return seconds === undefined || seconds === 0 ? 0 : toMs(name, seconds);
}

export function toChoice<T extends string>(name: string, value: unknown, choices: readonly T[]): T {
  if (!choices.includes(value as T)) {
    throw new RangeError(`${name} must be one of ${choices.join(', ')}, got ${show(value)}`);
  }
  return value as T;
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') {
    throw new TypeError(`${name} must be a function, got ${show(value)}`);
  }
}

export function checkObject(options: unknown): asserts options is object {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`options must be an object, got ${show(options)}`);
  }
}

/** A misspelt option would otherwise be ignored. */
export function checkOptions(options: unknown, known: ReadonlySet<string>): void {
  checkObject(options);
  for (const name in options) {
    if (!known.has(name)) {
      throw new TypeError(`there is no option "${name}"; there are ${[...known].join(', ')}`);
    }
  }
}
