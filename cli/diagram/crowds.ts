import { type Endpoint, type Topology, traceFlows } from "hopline/spec";
import { entryOf } from "../../spec/maps.js";
import { count } from "../terminal.js";

/** Topologies to draw, of which some stand for many services. */
export interface Crowded {
  readonly topologies: readonly Topology[];
  /** The services that each of those stands for, by its name. */
  readonly crowds: ReadonlyMap<string, readonly string[]>;
}

/** So many services at one end of a channel still get a box each. */
const maxGuesses = 8;

const nouns = { publish: "possible sender", consume: "possible receiver" };

interface Guess {
  readonly topology: Topology;
  readonly endpoint: Endpoint;
}

/**
 * Where no keys are declared, all who share a stream may talk to each other, and a focus narrows nothing. So the many
 * that no declared key ties to the focus become two services: one of the senders, and one of the receivers.
 */
export function gatherCrowds(focused: readonly Topology[], focus: readonly string[]): Crowded {
  const crowded =
    focus.length > 0 ? guessesIn(focused, focus).filter((alike) => namesOf(alike).length > maxGuesses) : [];
  const gathered = new Set(crowded.flat().map(({ endpoint }) => endpoint));
  const topologies = focused.flatMap((topology) => {
    const endpoints = topology.endpoints.filter((endpoint) => !gathered.has(endpoint));
    return endpoints.length > 0 || topology.endpoints.length === 0 ? [{ ...topology, endpoints }] : [];
  });
  const crowds = new Map<string, string[]>();
  for (const [direction, noun] of Object.entries(nouns)) {
    const channels = crowded.filter(([first]) => first?.endpoint.direction === direction);
    const members = namesOf(channels.flat());
    const serviceName = count(members.length, noun);
    for (const alike of channels) {
      const endpoints = [standIn(alike.map(({ endpoint }) => endpoint))];
      topologies.push({ transport: alike[0]?.topology.transport, serviceName, endpoints });
      crowds.set(serviceName, members);
    }
  }
  return { topologies, crowds };
}

/** The endpoints of services that only may talk to the focus, in a list for each end of each channel. */
function guessesIn(focused: readonly Topology[], focus: readonly string[]): Guess[][] {
  const certain = new Set(focus);
  for (const { routingKey, senders, receivers } of traceFlows(focused)) {
    if (routingKey === undefined || receivers.length === 0) continue;
    for (const { service } of [...senders, ...receivers]) certain.add(service);
  }
  const byChannel = new Map<string, Guess[]>();
  for (const topology of focused.filter(({ serviceName }) => !certain.has(serviceName))) {
    for (const endpoint of topology.endpoints.filter(({ destinationExchange }) => !destinationExchange)) {
      const { direction, pattern, exchangeName, queueName } = endpoint;
      const end = [topology.transport || "amqp", direction, pattern === "queue-publish" ? [queueName] : exchangeName];
      entryOf(byChannel, JSON.stringify(end), () => []).push({ topology, endpoint });
    }
  }
  return [...byChannel.values()];
}

function namesOf(guesses: readonly Guess[]): string[] {
  return [...new Set(guesses.map(({ topology }) => topology.serviceName))];
}

/** One endpoint for many of one channel. Several keys give way to their number. */
function standIn(endpoints: readonly Endpoint[]): Endpoint {
  const { direction, pattern, exchangeName, exchangeKind, queueName, routingKey } = endpoints[0] as Endpoint;
  const keys = new Set(endpoints.map((each) => each.routingKey)).size;
  return {
    direction,
    pattern,
    exchangeName,
    exchangeKind,
    queueName: pattern === "queue-publish" ? queueName : undefined,
    routingKey: keys > 1 ? `(${keys} keys)` : routingKey,
  };
}
