/**
 * A flight is one load of one key, which the primary lets one caller lead and others join.
 *
 * Every caller asks the primary for itself, since only the primary knows whether the load under way
 * began before a change that this caller has seen. But waiting is done by polling, so one caller in
 * a thread polls, or leads, and the thread's other callers ask for the outcome once it is there.
 */
import { clampMs } from '../arguments.js';
import { completionError } from '../errors.js';
import { Effect, native, numbers, Slot, Status, type StringList, Type, words } from '../native.js';
import type { Space } from '../space.js';
import { startTimer } from '../timers.js';
import { decode, type Encoded } from '../values.js';
import type { Plan } from './options.js';

/** The primary's answer to a beginning or a wait. */
export interface Reply {
  status: Status;
  /** The outcome's value, or the message of a failure. */
  value: unknown;
  /** What the loader threw, if it ran in this thread. */
  thrown?: { error: unknown } | undefined;
}

export interface Beginning extends Reply {
  id: bigint;
  leads: boolean;
}

export interface Ending {
  /** For those who wait. `Changed` makes them begin again. */
  status: Status;
  effect?: Effect;
  value?: Encoded;
  lifetimeMs?: number;
  traits?: number;
  tags?: StringList | undefined;
  errorTtlMs?: number;
  thrown?: { error: unknown };
}

/** Holds back a thread's callers while another of them leads the flight or polls it. */
class Gate {
  readonly opened: Promise<Reply['thrown']>;
  /** The flight has ended, so asking for its outcome takes no waiting. */
  isFinal = false;
  open!: (thrown?: Reply['thrown']) => void;

  constructor(name: string) {
    this.opened = new Promise((resolve) => {
      this.open = (thrown) => {
        if (gates.get(name) === this) gates.delete(name);
        resolve(thrown);
      };
    });
    gates.set(name, this);
  }
}

const gates = new Map<string, Gate>();

export function begin(
  space: Space,
  key: string,
  plan: Plan,
  flags: number,
  version: bigint,
): Promise<Beginning> {
  return space.send({
    isOrdered: false,
    submit: (id) =>
      native.submitBegin(space.handle, id, key, plan.leaseMs, plan.tagList, flags, version),
    finish: (status, value) => ({
      status,
      value,
      id: words[Slot.Flight],
      leads: numbers[Slot.Leads] !== 0,
    }),
  });
}

export class Flight {
  readonly #space: Space;
  readonly #key: string;
  readonly #id: bigint;
  #gate: Gate | undefined;
  #lease: NodeJS.Timeout | undefined;
  #hasEnded = false;

  constructor(space: Space, key: string, { id, leads }: Beginning, plan: Plan) {
    this.#space = space;
    this.#key = key;
    this.#id = id;
    if (!leads) return;
    const gate = (this.#gate = new Gate(this.name));
    this.#lease = startTimer(plan.leaseMs, () => {
      gate.open();
    });
  }

  /** The same for all who have a part in this flight, and for no other. */
  get name(): string {
    return `${this.#space.handle} ${this.#id} ${this.#key}`;
  }

  /** For the leader. Only the first ending counts, and a failure to store costs only a miss. */
  async end(ending: Ending): Promise<void> {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearTimeout(this.#lease);
    const space = this.#space;
    const ended = space.send({
      isOrdered: false,
      submit: (id) =>
        native.submitEnd(
          space.handle,
          id,
          this.#key,
          this.#id,
          ending.status,
          ending.effect ?? Effect.None,
          ending.value?.type ?? Type.None,
          ending.value?.payload ?? '',
          ending.lifetimeMs ?? 0,
          ending.tags,
          ending.traits ?? 0,
          ending.errorTtlMs ?? 0,
        ),
      finish: (status) => {
        if (status !== Status.Ok && status !== Status.Changed) {
          throw completionError(status, this.#key);
        }
      },
    });
    await ended.catch((error: unknown) => {
      space.report(error as Error);
    });
    if (this.#gate === undefined) return;
    this.#gate.isFinal = true;
    this.#gate.open(ending.thrown);
  }

  /** For one who joined: leaves the flight, with its outcome if that comes by the deadline. */
  async wait(deadline: number): Promise<Reply> {
    for (let gate; (gate = gates.get(this.name));) {
      const thrown = await gate.opened;
      if (gate.isFinal) return { ...(await this.#poll(deadline)), thrown };
    }
    const gate = new Gate(this.name);
    try {
      const reply = await this.#poll(deadline);
      gate.isFinal = reply.status !== Status.Timeout;
      return reply;
    } finally {
      gate.open();
    }
  }

  /** Leaves the flight without its outcome. */
  async leave(): Promise<void> {
    await this.#poll(0);
  }

  #poll(deadline: number): Promise<Reply> {
    const space = this.#space;
    const left = deadline - performance.now();
    return space.send({
      isOrdered: false,
      submit: (id) =>
        native.submitWait(space.handle, id, this.#key, this.#id, left > 0 ? clampMs(left + 1) : 0),
      finish: (status, raw) => {
        if (status !== Status.Ok) return { status, value: raw };
        try {
          return { status, value: decode(numbers[Slot.Type], raw) };
        } catch {
          return { status: Status.Changed, value: undefined };
        }
      },
    });
  }
}
