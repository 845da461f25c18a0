import { setTimeout as sleep } from "node:timers/promises";
import { type Bus, unique } from "./bus.js";
import { upTo } from "./failing.js";

/** The service "ledger" on a stream of its own. Each payload is `{ key, n }`, where `n` counts from 0 for its key. */
export async function ledger(bus: Bus, shared = {}) {
  const stream = unique("s");
  const sender = bus.service("bank");
  const publisher = sender.addCustomStreamPublisher(stream);
  await sender.start();
  const sent = new Map();
  /** Every run of a handler, as it began. */
  const runs = [];
  const running = new Set();
  const overlaps = [];
  const parked = [];
  let names = 0;

  /** A replica that has not started. */
  const replica = ({ handler = undefined, library = undefined, connection = {}, key = "#", ...options } = {}) => {
    const name = names++;
    const service = bus
      .service("ledger", connection, library?.Connection)
      .on("parked", (message) => parked.push(message));
    const note = async (event, context) => {
      const { payload, deliveryInfo } = event;
      runs.push({
        ...payload,
        name,
        attempt: context.attempt,
        event,
        returns: deliveryInfo.headers["x-delivery-count"] ?? 0,
      });
      if (running.has(payload.key)) overlaps.push(payload);
      running.add(payload.key);
      try {
        await handler?.(payload, context);
      } finally {
        running.delete(payload.key);
      }
    };
    const orderBy = ({ payload }) => payload.key;
    const consumer = service.addCustomStreamConsumer(stream, key, note, { orderBy, ...shared, ...options });
    const owned = () => service.health().consumers[0].partitions.owned;
    return { name, service, consumer, owned };
  };
  const send = (key, routingKey = "Account.Changed", more = {}) => {
    const n = sent.get(key) ?? 0;
    sent.set(key, n + 1);
    return publisher.send({ routingKey, payload: { key, n }, ...more });
  };
  return {
    stream,
    exchange: `${stream}.topic.exchange`,
    queue: `${stream}.topic.exchange.queue.ledger`,
    publisher,
    runs,
    overlaps,
    parked,
    replica,
    async start(options?) {
      const made = replica(options);
      await made.service.start();
      return made;
    },
    send,
    /** So many messages, over so many keys in turn. */
    sendMany: (count, keys) => Promise.all(upTo(count).map((n) => send(`k${n % keys}`))),
    /** Sends until the returned function is called. */
    trickle(keys) {
      let isOver = false;
      const done = (async () => {
        for (; !isOver; await sleep(10)) await Promise.all(upTo(keys).map((n) => send(`k${n}`)));
      })();
      return () => {
        isOver = true;
        return done;
      };
    },
    /** How many messages have not run yet. */
    unseen: () =>
      [...sent.values()].reduce((sum, n) => sum + n, 0) - new Set(runs.map(({ key, n }) => `${key} ${n}`)).size,
    /** The runs that came before the first of an earlier message with their key. */
    disorder() {
      const next = new Map();
      return runs.flatMap(({ key, n }) => {
        const expected = next.get(key) ?? 0;
        next.set(key, Math.max(expected, n + 1));
        return n > expected ? [{ key, n, expected }] : [];
      });
    },
  };
}

/** How many partitions each owns, in ascending order. */
export const shares = (replicas) => replicas.map(({ owned }) => owned().length).sort((a, b) => a - b);
