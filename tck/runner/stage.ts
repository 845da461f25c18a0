import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { ManagementApi } from "../broker/management-api.js";
import type { Intent, ReceivedMessage } from "../protocol.js";
import { FaultProxy } from "../proxy/fault-proxy.js";
import { optionWithoutEffect } from "../scenarios/implied.js";
import type { AdapterProcess } from "./adapter-process.js";
import type { Dice } from "./dice.js";
import { describeFailure, type Failure, type Phase } from "./evidence.js";
import { UNRECORDED } from "./excuses.js";
import { type Excuse, expectEqual, field, Mismatch, ProtocolFault, Refusal, unclear } from "./failures.js";
import type { Lane } from "./lane.js";
import { Ledger } from "./ledger.js";
import { Service } from "./service.js";
import type { RawMessage, Route, Tap, Witness } from "./witness.js";

/** A payload that can be told from every other. */
export type Marked = Record<string, unknown> & { _tckNonce: string };

const POLL_MS = { least: 25, most: 500 };
const QUIET_MS = 300;
const RECOVERY_WAITS = 4;

/** Everything that one scenario works with. */
export class Stage {
  phase: Phase = "setup";
  /** What has gone wrong so far. */
  readonly failures: Failure[] = [];
  readonly #lane: Lane;
  readonly #signal: AbortSignal;
  readonly #suffix: string;
  readonly #services: Service[] = [];
  readonly #proxies: FaultProxy[] = [];
  #adapterRecords = false;

  constructor(
    lane: Lane,
    readonly witness: Witness,
    readonly dice: Dice,
    /** How long a delivery may take. */
    readonly waitMs: number,
    signal: AbortSignal,
  ) {
    this.#lane = lane;
    this.#signal = signal;
    this.#suffix = dice.hex(8);
  }

  get management(): ManagementApi {
    return this.#lane.vhost.management;
  }

  /** How long a retry, a reconnect or an expiry may take. */
  get recoveryMs(): number {
    return this.waitMs * RECOVERY_WAITS;
  }

  /** A service's name in this run. The suffix defeats an adapter that knows the scenarios by heart. */
  name(role: string): string {
    return `${role}-${this.#suffix}`;
  }

  mark(payload: object = {}): Marked {
    return { ...payload, _tckNonce: this.dice.hex(16) };
  }

  ledger(): Ledger {
    return new Ledger(this.dice.hex(16));
  }

  /** Starts a service. Its intents name other services by role. */
  async start(role: string, setups: readonly Intent[], host?: AdapterProcess): Promise<Service> {
    const adapter = host ?? (await this.#lane.resident());
    const serviceName = this.name(role);
    const intents = setups.map((intent) =>
      intent.targetService ? { ...intent, targetService: this.name(intent.targetService) } : intent,
    );
    this.phase = "setup";
    const started = await adapter.call("start_service", { serviceName, intents });
    this.phase = "probes";
    const service = new Service(adapter, serviceName, intents, started);
    this.#services.push(service);
    return service;
  }

  /** Another process of the adapter, for a replica or for a crash. */
  spawn(): Promise<AdapterProcess> {
    return this.#lane.spawn();
  }

  /** Starts a service in a process of its own, which reaches the broker through a proxy that can fail. */
  async startBehindProxy(
    role: string,
    setups: readonly Intent[],
    query: Record<string, string> = {},
  ): Promise<{ service: Service; proxy: FaultProxy }> {
    const proxy = await FaultProxy.start(this.#lane.vhost.amqpUrl);
    this.#proxies.push(proxy);
    const url = new URL(proxy.url);
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    return { service: await this.start(role, setups, await this.#lane.spawn(url.href)), proxy };
  }

  /**
   * Runs a part of the scenario that the rest can do without. Its mismatch is noted and the scenario goes on, so that
   * one failure hides no other. Tells whether the part ran to its end.
   *
   * @param excuse Why a mismatch here need not be the transport's.
   */
  async check(part: () => unknown, excuse?: Excuse): Promise<boolean> {
    try {
      await part();
      return true;
    } catch (error) {
      this.#signal.throwIfAborted();
      if (!(error instanceof Mismatch) || error instanceof ProtocolFault) throw error;
      this.note(error, excuse);
      return false;
    }
  }

  note(mismatch: Mismatch, excuse?: Excuse): void {
    const failure = describeFailure(mismatch, this.phase, mismatch.excuse ?? this.#lostOption() ?? excuse);
    const repeats = (earlier: Failure): boolean => isDeepStrictEqual({ ...earlier, phase: this.phase }, failure);
    if (!this.failures.some(repeats)) this.failures.push(failure);
  }

  /** An option that was lost could account for any mismatch in the scenario. */
  #lostOption(): Excuse | undefined {
    const [option] = this.#services.flatMap((one) => optionWithoutEffect(one, one.topology.endpoints ?? []) ?? []);
    return option && unclear(`"${option}" had no effect: the adapter dropped it, or the transport ignored it.`);
  }

  /** Repeats a check until it holds. Past the limit, its last mismatch is the scenario's failure. */
  async eventually<T>(check: () => T | Promise<T>, limitMs: number = this.waitMs): Promise<T> {
    const began = performance.now();
    const deadline = began + limitMs;
    for (;;) {
      const lastTry = performance.now() >= deadline;
      try {
        return await check();
      } catch (error) {
        if (!(error instanceof Mismatch) || error instanceof ProtocolFault || error instanceof Refusal) throw error;
        if (lastTry)
          throw new Mismatch(`${error.message}, after ${limitMs} ms`, error.expected, error.actual, error.excuse);
      }
      // A tenth of the wait so far: a long wait costs the adapter and the broker few questions, and ends little late.
      const now = performance.now();
      await this.pause(Math.max(POLL_MS.least, Math.min((now - began) / 10, POLL_MS.most, deadline - now)));
    }
  }

  /** Gives what must not happen the time to happen. */
  pause(ms: number = QUIET_MS): Promise<void> {
    return sleep(ms, undefined, { signal: this.#signal });
  }

  /** Waits until the deliveries to a service meet an expectation. */
  delivered<T>(
    service: Service,
    expectation: (messages: ReceivedMessage[]) => T | Promise<T>,
    limitMs?: number,
  ): Promise<T> {
    return this.eventually(async () => {
      const messages = await service.received();
      this.#adapterRecords ||= messages.length > 0;
      try {
        return await expectation(messages);
      } catch (error) {
        if (this.#adapterRecords || !(error instanceof Mismatch) || error.excuse) throw error;
        throw new Mismatch(error.message, error.expected, error.actual, UNRECORDED);
      }
    }, limitMs);
  }

  /** Waits until a handler of the service has been given the payload. */
  handled(service: Service, payload: Marked, limitMs?: number): Promise<ReceivedMessage> {
    return this.delivered(service, (messages) => pick(`deliveries to ${service.name}`, messages, payload), limitMs);
  }

  /** Sees one ordinary event handled, after which a missing delivery is not for want of the adapter's recording. */
  async warmUp(service: Service, route: Route): Promise<void> {
    const payload = this.mark();
    await this.witness.send(route, payload);
    await this.handled(service, payload, this.recoveryMs);
  }

  /** Waits until the payload has crossed the broker. */
  seen(tap: Tap, payload: Marked, place = "messages on the broker"): Promise<RawMessage> {
    return this.eventually(() => pick(place, tap.messages, payload));
  }

  /** Takes what a queue holds once its consumers have gone, and their unacknowledged messages have returned. */
  async leftIn(queue: string): Promise<RawMessage[]> {
    await this.eventually(async () => {
      expectEqual(`consumers of ${queue}`, 0, (await this.witness.inspect(queue))?.consumers);
    });
    await this.pause();
    return this.witness.drain(queue);
  }

  async closeServices(): Promise<void> {
    this.phase = "teardown";
    for (const service of this.#services) await this.check(() => service.close());
  }

  async dismantle(): Promise<void> {
    await Promise.all([this.witness.close(), ...this.#proxies.map((proxy) => proxy.close())]);
  }
}

export function carrying<T extends { payload: unknown }>(messages: readonly T[], { _tckNonce }: Marked): T[] {
  return messages.filter(({ payload }) => field(payload, "_tckNonce") === _tckNonce);
}

function pick<T extends { payload: unknown }>(place: string, messages: readonly T[], wanted: Marked): T {
  const [found] = carrying(messages, wanted);
  if (found) return found;
  throw new Mismatch(place, wanted, messages.length > 0 ? messages.map(({ payload }) => payload) : "nothing");
}
