import { setTimeout as sleep } from "node:timers/promises";

export const wireFaults = [
  {
    fault: "wrong prefix",
    scenario: "attribute headers",
    evidence: /cloudEvents:specversion': undefined/,
    transport: {
      writeHeaders(real, ...args) {
        this.prefix = "ce-";
        return real(...args);
      },
    },
  },
  {
    fault: "one id for every event",
    scenario: "event ids",
    evidence: /five different UUIDs/,
    transport: { attributes: (real, key) => ({ ...real(key), id: "1b4e28ba-2fa1-41d2-883f-0016d3cca427" }) },
  },
  {
    fault: "time without a zone",
    scenario: "event time",
    evidence: /RFC 3339/,
    transport: { attributes: (real, key) => ({ ...real(key), time: new Date().toISOString().slice(0, -1) }) },
  },
  {
    fault: "transient messages",
    scenario: "message properties",
    evidence: /deliveryMode: 1/,
    transport: { send: (real, exchange, key, body, all) => real(exchange, key, body, { ...all, persistent: false }) },
  },
  {
    fault: "overwrites the caller's attributes",
    scenario: "caller's attributes",
    evidence: /cloudEvents:id': 'own-/,
    blame: "unclear",
    transport: { writeHeaders: (real, key, given) => ({ ...real(key, given), ...real(key, {}) }) },
  },
  {
    fault: "does not read cloudEvents_",
    scenario: "standard prefixes",
    evidence: /metadata of an event with the prefix cloudEvents_/,
    transport: { readHeaders: (real, headers) => (headers.cloudEvents_id ? headers : real(headers)) },
  },
  {
    fault: "does not read ce_",
    scenario: "Kafka-style prefix",
    evidence: /metadata of an event with the prefix ce_/,
    transport: { readHeaders: (real, headers) => (headers.ce_id ? headers : real(headers)) },
  },
  {
    fault: "discards messages without attributes",
    scenario: "missing attributes",
    evidence: /deliveries to tracking/,
    transport: {
      deliver: async (real, queue, channel, message) =>
        message.properties.headers?.["cloudEvents:id"] ? real(queue, channel, message) : channel.ack(message),
    },
  },
  {
    fault: "names no queue in deliveryInfo",
    scenario: "delivery information",
    evidence: /destination: ''/,
    blame: "unclear",
    transport: { deliveryInfo: (real, _queue, message) => real("", message) },
  },
  {
    fault: "# needs one word",
    scenario: "topic edge cases",
    evidence: /"Order" for "Order.#"/,
    transport: { matches: (real, pattern, key) => real(pattern.replace("#", "*.#"), key) },
  },
  {
    fault: "writes Latin-1",
    scenario: "text outside ASCII",
    evidence: /messages on the broker.*undefined/s,
    blame: "unclear",
    transport: { encode: (_real, payload) => Buffer.from(JSON.stringify(payload), "latin1") },
  },
  {
    fault: "decodes a body in pieces",
    scenario: "large payloads",
    evidence: /message at the handler/,
    blame: "unclear",
    transport: {
      parse: (real, body) =>
        real(`${body.subarray(0, 131_072)}${body.subarray(131_072, 262_151)}${body.subarray(262_151)}`),
    },
  },
  {
    fault: "no single active consumer",
    scenario: "durable declarations",
    evidence: /x-single-active-consumer': false/,
    transport: { queueArguments: (real, one) => ({ ...real(one), "x-single-active-consumer": false }) },
  },
  {
    fault: "one ephemeral queue for all replicas",
    scenario: "ephemeral declarations",
    evidence: /ephemeral queues of two replicas/,
    service: { ephemeralId: () => "transient" },
  },
  {
    fault: "ephemeral queues have x-expires alone",
    scenario: "ephemeral declarations",
    evidence: /arguments of an ephemeral queue.*quorum/s,
    transport: { queueArguments: (real, one) => (one.ephemeral ? { "x-expires": 1000 } : real(one)) },
  },
  {
    fault: "ephemeral queues have no single active consumer",
    scenario: "exact arguments of an ephemeral queue",
    evidence: /x-single-active-consumer/,
    transport: {
      queueArguments: (real, one) => (one.ephemeral ? { "x-queue-type": "quorum", "x-expires": 1000 } : real(one)),
    },
  },
  {
    fault: "no data content type",
    scenario: "data content type",
    evidence: /datacontenttype': undefined/,
    transport: { attributes: (real, key) => ({ ...real(key), datacontenttype: undefined }) },
  },
  {
    fault: "adds x-match to the response binding",
    scenario: "service header",
    evidence: /x-match/,
    transport: { bindingArguments: (real, one) => ({ ...real(one), "x-match": "any" }) },
  },
  {
    fault: "no CC header",
    scenario: "CC route",
    evidence: /messages in labels/,
    transport: {
      publishToQueue(_real, _queue, key, payload) {
        return this.publish("", key, payload);
      },
    },
  },
  {
    fault: "requeues an unparsable body",
    scenario: "unparsable body",
    evidence: /messages left in/,
    transport: { unparsable: (_real, channel, message) => sleep(50).then(() => channel.reject(message, true)) },
  },
];
