import type { Channel } from "amqplib";

/** The numbers of AMQP's transaction methods. Each one's answer has the next number. */
const methods = { select: 0x5a_000a, rollback: 0x5a_001e };

/** The call that amqplib's documented methods are made of. */
interface Calling {
  rpc(method: number, fields: object, answer: number): Promise<unknown>;
}

/** amqplib can encode these, but has no method for them. */
export async function callTx(channel: Channel, method: keyof typeof methods): Promise<void> {
  await (channel as unknown as Calling).rpc(methods[method], {}, methods[method] + 1);
}
