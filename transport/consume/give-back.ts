import type { BrokerConnection, Channel } from "../driver/driver.js";
import { isLimit } from "../driver/reply-texts.js";
import { requeuesForFree } from "../driver/version.js";
import { cancelAndWait, drainAcks } from "../link/drain.js";

/**
 * Once a quorum queue has this many acks still to store, the broker's end of the channel buffers further ones, and
 * drops them if the channel closes.
 */
export const lagsFrom = 32;

/** A consumer's channel at its orderly end. */
export interface ClosingChannel {
  readonly connection: BrokerConnection;
  readonly channel: Channel;
  readonly queue: string;
  /** Whether to wait until the queue has caught up with the acks. */
  readonly mayLag: boolean;
  /**
   * Whether the next consumer must get the unacknowledged deliveries before later messages. Only the end of the channel
   * gives them back and ends the subscription in one step, and that counts as a failure on every version.
   */
  readonly inOrder: boolean;
}

/**
 * Closes a channel so that its acks take effect, and its other deliveries count as failures as little as the broker
 * allows. Never rejects: at worst they all count, and messages that were handled are delivered again.
 */
export async function giveBack({ connection, channel, queue, mayLag, inOrder }: ClosingChannel): Promise<void> {
  let probe: Channel | undefined;
  try {
    if (mayLag) {
      // Behind a single active consumer, this one gets nothing. Elsewhere it may get a message, which goes back last.
      await drainAcks([channel], async () => {
        probe = await connection.openChannel({ confirms: false, onLost: () => {} });
        await probe.consume(queue, 1, () => {});
        await probe.cancel();
      }).catch((thrown) => {
        // With no channel to spare the last acks may be lost, but the rest can still go back for free.
        if (!isLimit(thrown)) throw thrown;
      });
    }
    if (requeuesForFree(connection.version) && !inOrder) {
      // Cancelled first, or they would come straight back.
      await cancelAndWait(channel);
      channel.requeueAll();
      await channel.roundTrip();
      probe?.requeueAll();
    }
  } catch {
    // The broker takes the deliveries back with the channel.
  }
  await channel.close();
  await probe?.close();
}
