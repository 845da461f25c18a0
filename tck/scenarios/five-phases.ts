import { matchRoutingKey, normalizeCEHeaders } from "../../spec/index.js";
import { capabilitiesFor, type Intent, publisherKey, type ReceivedMessage } from "../protocol.js";
import { PASSED_ON, RELAYED } from "../runner/excuses.js";
import { expectEqual, expectFields, Mismatch } from "../runner/failures.js";
import type { Service } from "../runner/service.js";
import { carrying, type Marked, type Stage } from "../runner/stage.js";
import type { RawMessage } from "../runner/witness.js";
import { checkBroker, checkTopology } from "./declarations.js";
import { exchangeOf } from "./implied.js";
import type { Scenario } from "./scenario.js";
import {
  type DeliverySpec,
  flatten,
  type MessageSpec,
  type ProbeSpec,
  publisherFor,
  type ScenarioSpec,
} from "./scenario-file.js";

export function fivePhaseScenario(spec: ScenarioSpec): Scenario {
  const { name, requirement = "1.2", transports = [] } = spec;
  const intents = Object.values(spec.services).flatMap(({ setups }) => setups);
  return {
    name,
    requirement,
    needs: [...new Set(intents.flatMap(capabilitiesFor))],
    inapplicable:
      transports.length > 0 && !transports.includes("amqp") ? `it is for ${transports.join(", ")}` : undefined,
    run: (stage) => new Performance(stage, spec).run(),
  };
}

function expectPayload(place: string, sent: Marked, fields: object | undefined, actual: unknown): void {
  expectEqual(`the payload ${place}`, sent, actual);
  expectFields(`the payload ${place}`, fields ?? {}, actual);
}

class Performance {
  readonly #services = new Map<string, Service>();
  /** The deliveries that the scenario has accounted for so far. */
  readonly #expected: { to: string; payload: Marked }[] = [];

  constructor(
    readonly stage: Stage,
    readonly spec: ScenarioSpec,
  ) {}

  async run(): Promise<void> {
    const { stage, spec } = this;
    const roles = Object.entries(spec.services);
    for (const [role, { setups }] of roles) {
      await stage.check(async () => this.#services.set(role, await stage.start(role, setups)));
    }
    stage.phase = "topology";
    for (const service of this.#services.values()) await checkTopology(stage, service);
    if (this.#services.size < roles.length) return;
    stage.phase = "broker";
    await checkBroker(stage, [...this.#services.values()]);
    stage.phase = "delivery";
    for (const message of flatten(spec.messages)) await stage.check(() => this.#deliver(message));
    stage.phase = "probes";
    for (const probe of spec.probeMessages ?? []) {
      await stage.check(() =>
        probe.direction === "outbound" ? this.#probeOutbound(probe) : this.#probeInbound(probe),
      );
    }
  }

  async #deliver(message: MessageSpec): Promise<void> {
    const { stage } = this;
    const payload = stage.mark(message.payload);
    await this.#publish(message, payload, false);

    const taken = new Map<string, number>();
    for (const delivery of message.expectedDeliveries ?? []) {
      const earlier = taken.get(delivery.to) ?? 0;
      taken.set(delivery.to, earlier + 1);
      this.#expected.push({ to: delivery.to, payload });
      await stage.check(async () => {
        const copy = await this.#copyAt(this.#service(delivery.to), message, payload, earlier);
        await this.#checkDelivery(copy, delivery, message, payload);
      });
    }

    if (message.unexpectedDeliveries?.length) await stage.pause();
    for (const { to, metadataType } of message.unexpectedDeliveries ?? []) {
      await stage.check(async () => {
        const all = await this.#service(to).received();
        const wanted = this.#expected.filter((one) => one.to === to).flatMap((one) => carrying(all, one.payload));
        const strays = all.filter((one) => one.metadata.type === metadataType && !wanted.includes(one));
        expectEqual(
          `deliveries of "${metadataType}" to ${stage.name(to)}`,
          [],
          strays.map((one) => one.payload),
        );
      });
    }
  }

  /** Waits for the copy of a message that follows so many earlier ones. */
  #copyAt(service: Service, { routingKey }: MessageSpec, payload: Marked, earlier: number): Promise<ReceivedMessage> {
    if (earlier === 0) return this.stage.handled(service, payload);
    return this.stage.delivered(service, (messages) => {
      const copies = carrying(messages, payload);
      if (copies[earlier]) return copies[earlier];
      throw new Mismatch(`copies of "${routingKey}" at ${service.name}`, earlier + 1, copies.length);
    });
  }

  async #checkDelivery(
    copy: ReceivedMessage,
    delivery: DeliverySpec,
    message: MessageSpec,
    payload: Marked,
  ): Promise<void> {
    const { stage } = this;
    const at = `at ${stage.name(delivery.to)}`;
    const metadata = { type: message.routingKey, source: message.from, specVersion: "1.0", ...delivery.metadata };
    const expected = { ...metadata, source: this.#source(metadata.source) };
    await stage.check(() => expectFields(`the metadata ${at}`, expected, copy.metadata), RELAYED);
    await stage.check(() => expectPayload(at, payload, delivery.payloadMatch, copy.payload), RELAYED);
    const headers = Object.entries(copy.deliveryInfo.headers).map(([name, value]) => [name, String(value)]);
    await stage.check(
      () => expectFields(`the headers ${at}`, delivery.headerMatch ?? {}, Object.fromEntries(headers)),
      RELAYED,
    );
  }

  async #probeOutbound(probe: ProbeSpec & { direction: "outbound" }): Promise<void> {
    const { stage } = this;
    const payload = stage.mark(probe.payload);
    const raw = await this.#publish({ ...probe, from: probe.publishVia }, payload, true);
    const attributes = { type: probe.routingKey, source: probe.publishVia, specversion: "1.0", ...probe.ceAttributes };
    const wanted = Object.entries({ ...attributes, source: this.#source(attributes.source) });
    const headers = Object.fromEntries(wanted.map(([name, value]) => [`ce-${name}`, value]));
    await stage.check(() =>
      expectFields("the attributes on the broker", headers, normalizeCEHeaders(raw?.headers ?? {})),
    );
    await stage.check(() => expectPayload("on the broker", payload, probe.payloadMatch, raw?.payload), PASSED_ON);
  }

  async #probeInbound(probe: ProbeSpec & { direction: "inbound" }): Promise<void> {
    const { stage } = this;
    const { routingKey: key } = probe;
    const service = this.#service(probe.expectReceivedBy);
    const consumers = service.intents.filter(({ direction }) => direction === "consume");
    const intent =
      consumers.find(({ routingKey = "" }) => matchRoutingKey(routingKey, key)) ?? (consumers[0] as Intent);
    const exchange = exchangeOf(service.name, intent).name;
    const headers = exchange
      ? { service: intent.pattern === "service-response" ? service.name : "tck-probe" }
      : { CC: [intent.destinationQueue] };
    const attributes = { type: key, source: "tck-probe", specversion: "1.0", ...probe.ceAttributes };
    const payload = stage.mark(probe.payload);

    await stage.witness.send({ exchange, key, headers }, payload, { attributes });
    const copy = await stage.handled(service, payload);
    const { type, source, specversion: specVersion } = attributes;
    const at = `at ${service.name}`;
    await stage.check(() => expectFields(`the metadata ${at}`, { type, source, specVersion }, copy.metadata), RELAYED);
    await stage.check(() => expectPayload(at, payload, probe.payloadMatch, copy.payload), RELAYED);
  }

  /** Has a service publish, and sees the message cross the broker. Only a probe may own a destination queue. */
  async #publish(message: MessageSpec, payload: Marked, probing: boolean): Promise<RawMessage | undefined> {
    const { stage } = this;
    const sender = this.#service(message.from);
    const setups = this.spec.services[message.from]?.setups ?? [];
    const intent = sender.intents[setups.indexOf(publisherFor(setups, message) as Intent)] as Intent;
    const exchange = exchangeOf(sender.name, intent).name;
    const route = { exchange, key: exchange ? message.routingKey : (intent.destinationQueue ?? "") };
    const tap = exchange || probing ? await stage.witness.tap(route) : undefined;

    const caller = message.targetService && { _tckTargetService: stage.name(message.targetService) };
    const headers = message.customHeaders || caller ? { ...message.customHeaders, ...caller } : undefined;
    await sender.publish(message.routingKey, payload, { via: publisherKey(intent), headers });
    return tap && stage.seen(tap, payload, `messages on ${exchange || route.key}`);
  }

  #source(source: string): string {
    return this.#services.get(source)?.name ?? source;
  }

  /** A file is checked for unknown roles before it runs. */
  #service(role: string): Service {
    return this.#services.get(role) as Service;
  }
}
