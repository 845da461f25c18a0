import type { Delivery } from "../driver.js";
import { BodyReader } from "./body-reader.js";
import { DeliveryReader, deliveryChannelAt, frameEnd } from "./delivery-reader.js";

/** Who takes the deliveries of a channel. */
export interface DeliveryReceiver {
  /** False while amqplib is in the midst of a message on that channel, or is closing it. */
  isReady(): boolean;
  receive(delivery: Delivery): void;
}

type Reading = { readonly receiver: DeliveryReceiver; readonly reader: DeliveryReader };

/** Takes the usual deliveries out of one connection's frames. It stops at any other frame, so all keep their order. */
export class UsualDeliveries {
  readonly #largestFrame: number;
  readonly #channels = new Map<number, Reading>();
  /** One at a time: RabbitMQ writes a message's frames together. */
  #unfinished: { readonly body: BodyReader; readonly receiver: DeliveryReceiver } | undefined;

  constructor(largestFrame: number) {
    this.#largestFrame = largestFrame;
  }

  has(channel: number): boolean {
    return this.#channels.has(channel);
  }

  add(channel: number, receiver: DeliveryReceiver): void {
    this.#channels.set(channel, { receiver, reader: new DeliveryReader() });
  }

  delete(channel: number): void {
    this.#channels.delete(channel);
  }

  /** Returns how many bytes it took. A delivery may keep them. */
  take(bytes: Buffer): number {
    let at = this.takeRestOfBody(bytes, 0);
    while (!this.#unfinished) {
      const channel = deliveryChannelAt(bytes, at) ?? -1;
      const reading = this.#channels.get(channel);
      const delivery = reading?.receiver.isReady() && reading.reader.read(bytes, at);
      if (!reading || !delivery || reading.reader.end - at > this.#largestFrame) break;
      const { receiver, reader } = reading;
      at = reader.end;
      if (reader.hasBody) receiver.receive(delivery);
      else {
        this.#unfinished = { body: new BodyReader(delivery, channel, this.#largestFrame), receiver };
        at = this.takeRestOfBody(bytes, at);
      }
    }
    return at;
  }

  /** Goes on with a body that has begun, and returns where it stopped. It keeps none of these bytes. */
  takeRestOfBody(bytes: Buffer, from: number): number {
    if (!this.#unfinished) return from;
    const { body, receiver } = this.#unfinished;
    const end = body.read(bytes, from);
    if (body.isDone) {
      this.#unfinished = undefined;
      receiver.receive(body.delivery);
    }
    return end;
  }

  /** Whether the bytes begin with a delivery whose content header is still to come, and so may yet be a usual one. */
  awaitsHeader(bytes: Buffer): boolean {
    if (deliveryChannelAt(bytes, 0) === undefined) return false;
    const header = frameEnd(bytes, 0);
    const end = frameEnd(bytes, header);
    return end > bytes.length && end <= this.#largestFrame;
  }
}
