import type { Socket } from "node:net";

export type Direction = "toClient" | "toBroker";

/** One direction of a link. While stalled it passes on nothing, not even the news that its source has closed. */
class Flow {
  readonly #from: Socket;
  readonly #to: Socket;
  #stalled = false;
  /** What is being delayed, and how many of those chunks are due. The news of a close waits for them. */
  readonly #delayed: Buffer[] = [];
  #due = 0;

  constructor(from: Socket, to: Socket, delayMs = 0) {
    this.#from = from;
    this.#to = to;
    from.on("data", (chunk: Buffer) => (delayMs > 0 ? this.#delay(chunk, delayMs) : this.#pass(chunk)));
    from.on("end", () => this.#advance());
    from.on("close", () => this.#advance());
    to.on("drain", () => this.#advance());
    to.on("close", () => this.#advance());
  }

  stall(): void {
    this.#stalled = true;
    this.#from.pause();
  }

  resume(): void {
    this.#stalled = false;
    this.#advance();
  }

  #pass(chunk: Buffer): void {
    if (this.#to.writable && !this.#to.write(chunk)) this.#from.pause();
  }

  #delay(chunk: Buffer, delayMs: number): void {
    this.#delayed.push(chunk);
    setTimeout(() => {
      this.#due++;
      this.#advance();
    }, delayMs).unref();
  }

  #advance(): void {
    if (this.#stalled) return;
    for (const chunk of this.#delayed.splice(0, this.#due)) this.#pass(chunk);
    this.#due = 0;
    if (this.#from.destroyed && !this.#to.destroyed) {
      if (this.#delayed.length === 0) this.#to.destroySoon();
    } else if (this.#from.readableEnded) this.#from.destroySoon();
    else if (this.#to.destroyed || !this.#to.writableNeedDrain) this.#from.resume();
  }
}

/** A client's socket, joined to a socket to the broker. Both must allow half-open connections. */
export class Link {
  readonly #client: Socket;
  readonly #broker: Socket;
  readonly #flows: Record<Direction, Flow>;

  constructor(client: Socket, broker: Socket, delayMs: number) {
    this.#client = client;
    this.#broker = broker;
    this.#flows = { toBroker: new Flow(client, broker, delayMs), toClient: new Flow(broker, client) };
  }

  stall(direction: Direction): void {
    this.#flows[direction].stall();
  }

  resume(): void {
    this.#flows.toBroker.resume();
    this.#flows.toClient.resume();
  }

  /** The broker is not told, and goes on believing in the connection. */
  cutClient(): void {
    this.stall("toBroker");
    this.#client.destroy();
  }

  cut(): void {
    this.#client.destroy();
    this.#broker.destroy();
  }
}
