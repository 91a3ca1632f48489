/**
 * JavaScript values as typed bytes. What other languages can read gets the type that they know.
 * Data that JSON keeps exactly is JSON, which is also the quickest to parse. The rest is V8's.
 */
import { types } from 'node:util';
import { DefaultDeserializer, serialize } from 'node:v8';

import { messageOf } from './errors.js';
import { type Payload, Type } from './native.js';
import { parseLatest } from './shapes.js';

export interface Encoded {
  type: Type;
  payload: Payload;
}

const LONE_SURROGATE = /\p{Surrogate}/u;
const DEEPEST_JSON = 64;

function isJsonObject(value: object, seen: Set<object>, depth: number): boolean {
  // JSON would turn one object in two places into two objects, and cannot write a cycle.
  if (depth > DEEPEST_JSON || seen.has(value) || types.isProxy(value)) return false;
  seen.add(value);
  const items = Object.values(value);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (Array.isArray(value)) {
    if (prototype !== Array.prototype || items.length !== value.length) return false;
    if (value.includes(undefined)) return false;
  } else if (prototype !== Object.prototype) {
    return false;
  }
  return items.every((item) => isJson(item, seen, depth + 1));
}

function isJson(value: unknown, seen: Set<object>, depth: number): boolean {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return true;
    case 'number':
      return Number.isFinite(value) && !Object.is(value, -0);
    case 'object':
      return value === null || isJsonObject(value, seen, depth);
    default:
      return false;
  }
}

function encodeNumber(value: number): Encoded {
  if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
    return { type: Type.Integer, payload: String(value) };
  }
  const payload = Buffer.allocUnsafe(8);
  payload.writeDoubleLE(value);
  return { type: Type.Float, payload };
}

export function encode(value: unknown): Encoded {
  switch (typeof value) {
    case 'string':
      if (!LONE_SURROGATE.test(value)) return { type: Type.Text, payload: value };
      break;
    case 'number':
      return encodeNumber(value);
    case 'boolean':
      return { type: Type.Boolean, payload: String(value) };
    case 'bigint':
      // A smaller one, stored as an integer, would come back as a number.
      if (Number.isSafeInteger(Number(value))) break;
      return { type: Type.Integer, payload: String(value) };
    case 'function':
    case 'symbol':
      throw new TypeError(`${typeof value}s are not serializable`);
    default:
      if (value === null) return { type: Type.Null, payload: '' };
      if (Buffer.isBuffer(value)) return { type: Type.Bytes, payload: value };
  }
  if (isJson(value, new Set(), 0)) return { type: Type.Json, payload: JSON.stringify(value) };
  try {
    return { type: Type.V8, payload: serialize(value) };
  } catch (cause) {
    throw new TypeError(`the value is not serializable: ${messageOf(cause)}`, { cause });
  }
}

/** The payload's size in bytes if that is over the limit, and otherwise 0. */
export function sizeOver(payload: Payload, limit: number): number {
  if (payload.length * 3 <= limit) return 0;
  const size = Buffer.byteLength(payload);
  return size > limit ? size : 0;
}

type View = NodeJS.TypedArray | DataView;
const ViewDeserializer = DefaultDeserializer as new (
  bytes: Buffer,
) => DefaultDeserializer & { _readHostObject(): View };

/** Node's own makes each typed array a view of the serialized bytes, which `.buffer` would show. */
class CopyingDeserializer extends ViewDeserializer {
  override _readHostObject(): View {
    const view = super._readHostObject();
    if (Buffer.isBuffer(view)) return view;
    const bytes = view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength);
    return new (view.constructor as new (bytes: ArrayBufferLike) => View)(bytes);
  }
}

function decodeV8(bytes: Buffer): unknown {
  const deserializer = new CopyingDeserializer(bytes);
  deserializer.readHeader();
  return deserializer.readValue();
}

function decodeUntyped(bytes: Buffer): string | Buffer {
  const text = bytes.toString();
  return Buffer.from(text).equals(bytes) ? text : bytes;
}

function decodeLongInteger(digits: string): number | bigint {
  return Number.isSafeInteger(Number(digits)) ? Number(digits) : BigInt(digits);
}

/** Finishes the value that addon/values.c made last. Throws if the bytes are not of their type. */
export function decode(type: Type, raw: unknown): unknown {
  switch (type) {
    case Type.Json:
      return parseLatest(raw as string);
    case Type.V8:
      return decodeV8(raw as Buffer);
    case Type.Integer:
      return typeof raw === 'string' ? decodeLongInteger(raw) : raw;
    case Type.None:
      return decodeUntyped(raw as Buffer);
    default:
      return raw;
  }
}
