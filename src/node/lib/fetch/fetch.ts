/** Serving keys from the cache, from another caller's load, or from a load of one's own. */
import { completionError, LarderError, messageOf, quote } from '../errors.js';
import { FlightFlag, Meter, native, Status } from '../native.js';
import type { Entry, Space } from '../space.js';
import { Deadline, unlessAborted } from './deadline.js';
import { begin, Flight, type Reply } from './flight.js';
import {
  alwaysLoads,
  Freshness,
  freshnessOf,
  hasValue,
  isInGrace,
  overdueMs,
} from './freshness.js';
import { type Claim, isInsideLoadOf, load, type Source } from './load.js';
import type { Plan } from './options.js';

/** Keys that this thread is refreshing, or asking to refresh, by handle and key. */
const refreshing = new Set<string>();

function failureOf(key: string, { value, thrown }: Reply): unknown {
  if (thrown !== undefined) return thrown.error;
  const message = typeof value === 'string' ? value : native.strerror(Status.LoadFailed);
  return new LarderError(
    'LARDER_LOAD_FAILED',
    message.startsWith('"') ? message : `${quote(key)}: ${message}`,
  );
}

function describe(keys: string[]): string {
  return quote(keys[0]) + (keys.length > 1 ? ` and ${keys.length - 1} more` : '');
}

/** One call of `fetch` or `fetchMany`. */
class Fetch {
  readonly #space: Space;
  readonly #plan: Plan;
  readonly #source: Source;
  readonly #values = new Map<string, unknown>();
  /** Entries that were served stale, until their refresh begins. */
  #stale: [string, Entry][] = [];

  constructor(space: Space, plan: Plan, source: Source) {
    this.#space = space;
    this.#plan = plan;
    this.#source = source;
  }

  /** Takes what memory holds for each key, and gives each key's value. */
  async run(entries: Map<string, Entry | undefined>): Promise<Map<string, unknown>> {
    for (const [key, entry] of entries) if (this.#serve(key, entry)) entries.delete(key);
    this.#refreshStale();
    if (entries.size > 0) await this.#obtainInTime(entries);
    return this.#values;
  }

  /** True if the policy accepts the entry. */
  #serve(key: string, entry: Entry | undefined): boolean {
    const freshness = entry === undefined ? Freshness.Unusable : freshnessOf(entry, this.#plan);
    if (entry === undefined || freshness === Freshness.Unusable) return false;
    if (freshness === Freshness.Revalidate) this.#stale.push([key, entry]);
    this.#take(key, entry);
    return true;
  }

  #take(key: string, entry: Entry): void {
    const { handle } = this.#space;
    native.meter(handle, Meter.Hits, 1);
    if (overdueMs(entry, this.#plan) >= 0) native.meter(handle, Meter.StaleHits, 1);
    this.#values.set(key, hasValue(entry) ? entry.value : undefined);
  }

  async #obtainInTime(missing: Map<string, Entry | undefined>): Promise<void> {
    const { connection } = this.#space;
    const keys = [...missing.keys()];
    const deadline = new Deadline(describe(keys), this.#plan.timeoutMs, this.#plan.signal);
    connection.retain();
    try {
      // After a timeout the work goes on without its caller, to leave or abandon its flights.
      await unlessAborted(deadline.signal, () =>
        connection.during(this.#obtain(missing, deadline)),
      );
    } catch (error) {
      if (this.#plan.signal?.aborted) throw error;
      await this.#fallBack(keys, error);
    } finally {
      deadline.clear();
      connection.release();
    }
  }

  /** The entries are read afresh, since they may have been invalidated during the load. */
  async #fallBack(keys: string[], error: unknown): Promise<void> {
    if (this.#plan.graceMs === 0) throw error;
    for (const key of keys.filter((each) => !this.#values.has(each))) {
      const entry = this.#space.read(key) ?? (await this.#space.readTiers(key));
      if (!isInGrace(entry, this.#plan)) throw error;
      this.#take(key, entry);
    }
    this.#reportLoad(keys, error);
  }

  #reportLoad(keys: string[], cause: unknown): void {
    const message = `${describe(keys)}: served stale, and the load failed: ${messageOf(cause)}`;
    this.#space.report(new LarderError('LARDER_LOAD_FAILED', message, { cause }));
  }

  /** Loads the keys that no one else is loading, together, and waits for the others meanwhile. */
  async #obtain(missing: Map<string, Entry | undefined>, deadline: Deadline): Promise<void> {
    const failures: unknown[] = [];
    const noting = (work: Promise<void>): Promise<unknown> =>
      work.catch((error: unknown) => failures.push(error));

    while (missing.size > 0 && !deadline.signal.aborted) {
      const claims: Claim[] = [];
      const joined = new Map<string, Flight>();
      await Promise.all(
        Array.from(missing, ([key, entry]) => noting(this.#claim(key, entry, claims, joined))),
      );
      this.#refreshStale();
      missing.clear();
      await Promise.all([
        noting(this.#lead(claims, deadline.signal)),
        ...Array.from(joined, ([key, flight]) =>
          noting(this.#follow(key, flight, deadline, missing)),
        ),
      ]);
    }
    if (failures.length > 0) throw failures[0];
    deadline.signal.throwIfAborted();
  }

  #flags(): number {
    if (this.#plan.policy === 'network-only') return FlightFlag.Alone;
    return alwaysLoads(this.#plan) ? FlightFlag.None : FlightFlag.IfVersion;
  }

  /**
   * Leads the key's flight or joins it, unless the key is no longer as it was read. The primary
   * says so too of a key that is on disk, so only such a key is read through the thread pool.
   */
  async #claim(
    key: string,
    seen: Entry | undefined,
    claims: Claim[],
    joined: Map<string, Flight>,
  ): Promise<void> {
    const space = this.#space;
    let entry = seen;
    let flags = this.#flags();
    let beginning;
    for (;;) {
      beginning = await begin(space, key, this.#plan, flags, entry?.version ?? 0n);
      if (beginning.status !== Status.Changed) break;
      const earlier = entry?.version;
      entry = space.read(key) ?? (await space.readTiers(key));
      if (this.#serve(key, entry)) return;
      // The primary has an entry that this process cannot read, which only a load will replace.
      if (entry?.version === earlier) flags = FlightFlag.None;
    }
    native.meter(space.handle, Meter.Misses, 1);
    if (beginning.status === Status.LoadFailed) throw failureOf(key, beginning);

    const stale = hasValue(entry) ? entry.value : undefined;
    if (beginning.status !== Status.Ok) {
      space.report(completionError(beginning.status, key));
      if (!this.#serve(key, await space.readTiers(key))) {
        claims.push({ key, flight: undefined, stale });
      }
      return;
    }
    const flight = new Flight(space, key, beginning, this.#plan);
    if (beginning.leads) claims.push({ key, flight, stale });
    else joined.set(key, flight);
  }

  async #lead(claims: Claim[], signal: AbortSignal): Promise<void> {
    if (claims.length === 0) return;
    const values = await load(this.#space, this.#plan, this.#source, claims, signal);
    claims.forEach(({ key }, i) => this.#values.set(key, values[i]));
  }

  /** A key whose leader went away, or whose outcome is not for this caller, is missing again. */
  async #follow(
    key: string,
    flight: Flight,
    deadline: Deadline,
    missing: Map<string, Entry | undefined>,
  ): Promise<void> {
    if (isInsideLoadOf(flight)) {
      await flight.leave();
      const message = `${quote(key)}: its loader fetches the same key, and would wait for itself`;
      throw new LarderError('LARDER_INVALID', message);
    }
    const reply = await flight.wait(deadline.at);
    if (reply.status === Status.LoadFailed) throw failureOf(key, reply);
    if (reply.status === Status.Ok || reply.status === Status.Miss) {
      this.#values.set(key, reply.status === Status.Ok ? reply.value : undefined);
      return;
    }
    const entry = this.#space.read(key);
    if (!this.#serve(key, entry)) missing.set(key, entry);
  }

  // ---- In the background ----

  #refreshStale(): void {
    if (this.#stale.length === 0) return;
    const { connection, handle } = this.#space;
    const due = this.#stale.filter(([key]) => !refreshing.has(`${handle} ${key}`));
    this.#stale = [];
    if (due.length === 0) return;
    const keys = due.map(([key]) => key);
    for (const key of keys) refreshing.add(`${handle} ${key}`);
    connection
      .during(this.#refresh(due))
      .catch((error: unknown) => {
        this.#reportLoad(keys, error);
      })
      .finally(() => {
        for (const key of keys) refreshing.delete(`${handle} ${key}`);
      });
  }

  /** A refresh has no caller to abort it, and one that outlives its lease could not be stored. */
  async #refresh(due: [string, Entry][]): Promise<void> {
    const space = this.#space;
    const plan = this.#plan;
    const claims: Claim[] = [];
    await Promise.all(
      due.map(async ([key, { version, value }]) => {
        const flags = FlightFlag.IfVersion | FlightFlag.NoJoin;
        const beginning = await begin(space, key, plan, flags, version);
        if (beginning.status !== Status.Ok) return;
        claims.push({ key, flight: new Flight(space, key, beginning, plan), stale: value });
      }),
    );
    if (claims.length === 0) return;
    const what = describe(claims.map(({ key }) => key));
    const deadline = new Deadline(what, Math.min(plan.timeoutMs, plan.leaseMs));
    try {
      await load(space, plan, this.#source, claims, deadline.signal);
    } finally {
      deadline.clear();
    }
  }
}

/** One key's value, or a promise of it. A fresh hit is most calls, and needs no `Fetch`. */
export function fetchOne(space: Space, plan: Plan, source: Source, key: string): unknown {
  const entry = space.read(key);
  if (hasValue(entry) && !alwaysLoads(plan) && overdueMs(entry, plan) < 0) {
    native.meter(space.handle, Meter.Hits, 1);
    return entry.value;
  }
  return new Fetch(space, plan, source)
    .run(new Map([[key, entry]]))
    .then((values) => values.get(key));
}

export async function fetchMany(
  space: Space,
  plan: Plan,
  source: Source,
  keys: string[],
): Promise<unknown[]> {
  const entries = new Map(Array.from(new Set(keys), (key) => [key, space.read(key)]));
  const values = await new Fetch(space, plan, source).run(entries);
  return keys.map((key) => values.get(key));
}
