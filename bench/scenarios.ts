export const peers = [
  "amqplib",
  "rabbitmq-client",
  "@cloudamqp/amqp-client",
  "rascal",
  "amqp-connection-manager",
] as const;

export type Peer = (typeof peers)[number];

/** With `sdk`, hopline traces nothing, and the handler has OpenTelemetry's SDK make the same span. */
type Feature = "tracing" | "sdk" | "contract" | "orderBy";

/** `limit` writes ready-made frames, and only counts what comes back. */
export type ClientName = "hopline" | `hopline+${Feature}` | "limit" | Peer;

export interface Scenario {
  readonly name: string;
  readonly title: string;
  readonly work: "publish" | "consume" | "both" | "request";
  readonly clients: readonly ClientName[];
  /** One node, three nodes, or one node behind a proxy that lengthens the round trip. */
  readonly broker: "node" | "cluster" | "distant";
  /** The messages of an untimed round, in which the client's code gets compiled. */
  readonly warmUp: number;
  readonly rounds: number;
  /** The messages of each round. */
  readonly count: number;
  readonly bodyBytes: number;
  readonly inFlight: number;
  readonly prefetch: number;
  /** A peer's socket setting. Each races with both. */
  readonly noDelay: boolean;
  /** Each round has a new process. */
  readonly isYoung?: boolean;
  /** The handler waits from 0 to 5 ms. */
  readonly slow?: boolean;
  /** Spreads the messages over so many wildcard handlers. */
  readonly handlers?: number;
  /** Measures retained memory after each tenth. */
  readonly watchesMemory?: boolean;
}

const all: ClientName[] = ["hopline", ...peers];
const withLimit: ClientName[] = [...all, "limit"];
// Rascal publishes on pooled channels, and direct reply-to needs the channel that consumes.
const callers = all.filter((name) => name !== "rascal");

function scenario(work: Scenario["work"], name: string, title: string, settings: Partial<Scenario>): Scenario {
  const usual = { warmUp: 10_000, rounds: 7, count: 12_000, bodyBytes: 256, inFlight: 500, prefetch: 200 };
  return { name, title, work, clients: all, broker: "node", noDelay: true, ...usual, ...settings };
}

// One at a time, the figure follows where the kernel happens to run the processes. Many short rounds even that out.
const single = { inFlight: 1, rounds: 15, warmUp: 4_000, count: 300 };
const medium = { bodyBytes: 16 * 1024, warmUp: 2_000, count: 2_000, inFlight: 100, prefetch: 20 };
const large = { bodyBytes: 1024 * 1024, warmUp: 0, count: 60, inFlight: 4, prefetch: 8 };
const young = { isYoung: true, warmUp: 0, rounds: 9, count: 10_000 };
const alone = { clients: ["hopline"] } as const;
const flight = { ...alone, rounds: 3, count: 150_000 };

export const scenarios: readonly Scenario[] = [
  scenario("publish", "publish-1", "Publish, 1 in flight", { ...single, clients: withLimit }),
  scenario("publish", "publish-500", "Publish, 500 in flight", { clients: withLimit, rounds: 21 }),
  scenario("consume", "consume-20", "Consume, prefetch 20", {
    clients: withLimit,
    rounds: 11,
    count: 6_000,
    prefetch: 20,
  }),
  scenario("consume", "consume-200", "Consume, prefetch 200", { clients: withLimit, rounds: 21 }),
  scenario("consume", "slow-20", "Consume, prefetch 20, handler 0-5 ms", {
    warmUp: 3_000,
    count: 2_000,
    prefetch: 20,
    slow: true,
  }),
  scenario("consume", "slow-200", "Consume, prefetch 200, handler 0-5 ms", { count: 8_000, slow: true }),
  scenario("both", "both", "Publish and consume at once", { count: 6_000 }),
  scenario("request", "request-1", "Requests, one at a time", { ...single, clients: callers, prefetch: 20 }),
  scenario("request", "request-100", "Requests, 100 in flight", {
    clients: callers,
    rounds: 15,
    count: 5_000,
    inFlight: 100,
  }),
  scenario("publish", "publish-16k", "Publish 16 KiB", medium),
  scenario("consume", "consume-16k", "Consume 16 KiB", medium),
  scenario("publish", "publish-1m", "Publish 1 MiB", large),
  scenario("consume", "consume-1m", "Consume 1 MiB", { ...large, rounds: 11 }),
  scenario("publish", "publish-young", "Publish, a new process", young),
  scenario("consume", "consume-young", "Consume, a new process", young),
  scenario("both", "distant", "Publish and consume, 2 ms away", { broker: "distant", count: 6_000 }),
  scenario("consume", "distant-20", "Consume, prefetch 20, 2 ms away", {
    broker: "distant",
    warmUp: 4_000,
    count: 3_000,
    prefetch: 20,
  }),
  scenario("both", "cluster", "Publish and consume, three nodes", { broker: "cluster", warmUp: 5_000, count: 5_000 }),
  scenario("publish", "publish-features", "Publish, with features", {
    clients: ["hopline", "hopline+tracing", "hopline+contract"],
    warmUp: 30_000,
  }),
  scenario("consume", "consume-features", "Consume, with features", {
    clients: ["hopline", "hopline+tracing", "hopline+sdk", "hopline+contract", "hopline+orderBy"],
    warmUp: 30_000,
    rounds: 11,
  }),
  scenario("consume", "handlers-10", "Consume, 10 handlers", { ...alone, handlers: 10 }),
  scenario("consume", "handlers-1000", "Consume, 1,000 handlers", { ...alone, handlers: 1_000 }),
  scenario("publish", "flight-1000", "Publish, 1,000 in flight", { ...flight, inFlight: 1_000 }),
  scenario("publish", "flight-100000", "Publish, 100,000 in flight", { ...flight, inFlight: 100_000 }),
  scenario("both", "memory", "A million messages", {
    ...alone,
    warmUp: 0,
    rounds: 1,
    count: 1_000_000,
    watchesMemory: true,
  }),
];
