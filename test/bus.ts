import { randomBytes } from "node:crypto";
import { type ConfirmChannel, connect, type GetMessage } from "amqplib";
import { Connection, type ConnectionOptions, type HoplineError } from "hopline";
import { type BrokerAccess, brokerFromEnv, createVhost, FaultProxy, type Permissions, type Vhost } from "hopline/tck";
import { afterAll, beforeAll, onTestFinished } from "vitest";

type Finished = (cleanUp: () => Promise<void> | void) => void;

/** A name that no other test has. */
export const unique = (stem: string) => `${stem}-${randomBytes(4).toString("hex")}`;

/** A promise that a test settles, to hold a handler for as long as it likes. */
export function latch<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => {
    open = resolve;
  });
  return { opened, open };
}

/** The error that the work fails with. */
export async function failureOf(work: Promise<unknown> | (() => unknown)) {
  try {
    await (typeof work === "function" ? work() : work);
  } catch (error) {
    return error as HoplineError;
  }
  throw new Error("It was expected to fail, and did not.");
}

/** Services, raw clients and proxies on one vhost. All of them are closed when the test ends. */
export class Bus {
  /** What the services have logged, as `level: message`. */
  readonly logs: string[] = [];
  readonly vhost: Vhost;
  readonly #finished: Finished;

  constructor(vhost: Vhost, finished: Finished) {
    this.vhost = vhost;
    this.#finished = finished;
  }

  get url() {
    return this.vhost.amqpUrl;
  }

  /** A connection that has not started. */
  service(serviceName: string, options: Partial<ConnectionOptions> = {}, Release = Connection) {
    const log = (level: string) => (message: string) => void this.logs.push(`${level}: ${message}`);
    const logger = { debug: log("debug"), info: log("info"), warn: log("warn"), error: log("error") };
    const connection = new Release({ url: this.url, serviceName, logger, ...options });
    this.#finished(() => connection.close({ timeoutMs: 200 }));
    return connection;
  }

  /** A plain amqplib client, to see and do things behind hopline's back. */
  async raw(): Promise<ConfirmChannel> {
    const client = await connect(this.url, { noDelay: true });
    client.on("error", () => {});
    this.#finished(() => client.close().catch(() => {}));
    return (await client.createConfirmChannel()).on("error", () => {});
  }

  /** Takes every message that is ready in a queue. */
  async drain(queue: string) {
    const channel = await this.raw();
    const messages: GetMessage[] = [];
    for (let message = await channel.get(queue); message; message = await channel.get(queue)) messages.push(message);
    channel.ackAll();
    await channel.close();
    return messages;
  }

  /** The URL of a new user, who has these permissions in the vhost. */
  async urlWith(permissions: Permissions) {
    const { management } = this.vhost;
    const user = unique("user");
    await management.putUser(user, "secret");
    this.#finished(() => management.deleteUser(user));
    await management.putPermissions(user, permissions);
    return this.url.replace(/\/\/.*@/, `//${user}:secret@`);
  }

  async proxy() {
    const proxy = await FaultProxy.start(this.url);
    this.#finished(() => proxy.close());
    return proxy;
  }
}

/** A vhost for this test alone. A concurrent test passes the `onTestFinished` of its context. */
export async function ownBus(finished: Finished = onTestFinished, broker: BrokerAccess = brokerFromEnv()) {
  const vhost = await createVhost(broker);
  finished(() => vhost.remove());
  return new Bus(vhost, finished);
}

/** One vhost for a whole file, which is much cheaper. Its tests keep apart through {@link unique} names. */
export function sharedBus() {
  let vhost: Vhost;
  beforeAll(async () => {
    vhost = await createVhost(brokerFromEnv());
  });
  afterAll(() => vhost?.remove());
  return (finished: Finished = onTestFinished) => new Bus(vhost, finished);
}
