import { Cache } from './cache.js';
import type { CacheConfig } from './options.js';

export { Cache, type CacheSetOptions, type CacheStats } from './cache.js';
export type { CacheIncrOptions } from './counter.js';
export { LarderError, type LarderErrorCode } from './errors.js';
export type {
  BatchLoader,
  BatchResult,
  FetchOptions,
  FetchPolicy,
  LoadContext,
  Loader,
} from './fetch/options.js';
export type { TakeOptions, Decision, Limiter, LimiterOptions } from './limiter.js';
export type { CacheConfig } from './options.js';

/** `const { get, set } = cache` works with @orkify/cache, so it does here. */
function withBoundMethods(instance: Cache): Cache {
  for (const [name, about] of Object.entries(Object.getOwnPropertyDescriptors(Cache.prototype))) {
    const method: unknown = about.value;
    if (typeof method === 'function' && name !== 'constructor') {
      Object.defineProperty(instance, name, { ...about, value: method.bind(instance) });
    }
  }
  return instance;
}

/** The application's cache. */
export const cache = withBoundMethods(new Cache());

/** The same as `cache.configure`. */
export function configure(config: CacheConfig): void {
  cache.configure(config);
}
