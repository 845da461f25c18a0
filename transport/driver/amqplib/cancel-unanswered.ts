import type { Channel } from "amqplib";

const basicCancel = 0x3c_001e;

/** The call with which amqplib writes a method that has no answer. */
interface Sending {
  sendImmediately(method: number, fields: object): void;
}

/** Writes a cancel at once, even while a call awaits its answer. amqplib's own would wait a round trip for that. */
export function cancelUnanswered(channel: Channel, consumerTag: string): void {
  (channel as unknown as Sending).sendImmediately(basicCancel, { consumerTag, nowait: true });
}
