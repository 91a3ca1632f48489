// What a TypeScript user writes. It is only compiled.
import type { Store } from 'express-rate-limit';
import { Keyv } from 'keyv';
import { cache, type CacheConfig, type CacheStats, type Decision } from 'larder-cache';
import { LarderStore } from 'larder-cache/express-rate-limit';
import { KeyvLarder } from 'larder-cache/keyv';

cache.configure({ maxEntries: 5, fileBacked: false } satisfies CacheConfig);
export const user: { name: string } | undefined = cache.get<{ name: string }>('user');
export const stats: CacheStats = cache.stats();
export const length: number = await cache.fetch('k', async (key) => key.length, { ttl: 5 });
export const withSignal: boolean = await cache.fetch('k', async (_, { signal }) => signal.aborted);
export const many: (number | undefined)[] = await cache.fetchMany(['k'], (keys) =>
  keys.map(Number),
);
export const decision: Decision = await cache.limiter('5/1s', { algorithm: 'gcra' }).take('k');
export const store: Store = new LarderStore({ prefix: 'login' });
export const keyv = new Keyv({ store: new KeyvLarder() });

// @ts-expect-error A TTL is a number of seconds.
cache.set('k', 1, { ttl: '5m' });
