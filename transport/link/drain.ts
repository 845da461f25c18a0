import type { Channel } from "../driver/driver.js";

/**
 * Resolves once a queue has stored the acks of these channels, which it loses if a busy channel closes first. AMQP
 * confirms no ack, but a queue answers a new consumer only after all that came before: `subscribe` must bring one.
 */
export async function drainAcks<T>(channels: readonly Channel[], subscribe: () => Promise<T>): Promise<T> {
  const roundTrips = (): Promise<unknown> => Promise.all(channels.map((channel) => channel.roundTrip()));
  await roundTrips();
  const result = await subscribe();
  await roundTrips();
  return result;
}

/** Ends a channel's consumer, and resolves once all of its deliveries have arrived. */
export async function cancelAndWait(channel: Channel): Promise<void> {
  await channel.cancel();
  await channel.roundTrip();
}
