const nothing = () => {};

export const behaviourFaults = [
  {
    fault: "never acks",
    scenario: "acknowledges what it handled",
    evidence: /handled messages left in/,
    transport: { ack: nothing },
  },
  {
    fault: "acks early",
    scenario: "crash in mid-handler",
    evidence: /copies of the unfinished message/,
    blame: "unclear",
    transport: {
      ack: nothing,
      handle(real, subscription, channel, message, payload) {
        channel.ack(message);
        return real(subscription, channel, message, payload);
      },
    },
  },
  {
    fault: "acks everything up to a message",
    scenario: "crash in mid-handler",
    evidence: /copies of the unfinished message/,
    blame: "unclear",
    transport: { ack: (_real, channel, message) => channel.ack(message, true) },
  },
  {
    fault: "discards a failed message",
    scenario: "failed message comes again",
    evidence: /runs of the failing handler/,
    blame: "unclear",
    transport: { retry: (_real, channel, message) => channel.reject(message, false) },
  },
  {
    fault: "retries through the exchange",
    scenario: "retry is not broadcast",
    evidence: /copies that another subscriber got/,
    transport: {
      async retry(_real, channel, message) {
        await this.send(message.fields.exchange, message.fields.routingKey, message.content, message.properties);
        channel.ack(message);
      },
    },
  },
  {
    fault: "purges its queue at start",
    scenario: "backlog across a restart",
    evidence: /handled after the restart/,
    transport: {
      async consume(real, queue) {
        await this.channel.purgeQueue(queue);
        await real(queue);
      },
    },
  },
  {
    fault: "a queue for each replica",
    scenario: "replicas",
    evidence: /replica that stands by/,
    service: { queueOf: (real, intent) => `${real(intent)}-${process.pid}` },
  },
  {
    fault: "ephemeral queues never expire",
    scenario: "ephemeral queue goes away",
    evidence: /ephemeral queues without a consumer/,
    transport: { queueArguments: (real, one) => real({ ...one, ephemeral: false }) },
  },
  {
    fault: "drops the trace context",
    scenario: "trace context",
    evidence: /trace: undefined/,
    blame: "unclear",
    service: { traceContext: () => ({}) },
  },
  {
    fault: "drops the reply",
    scenario: "handler's result",
    evidence: /responses on pricing/,
    blame: "unclear",
    transport: { respond: nothing },
  },
  {
    fault: "takes any reply for its own",
    scenario: "awaited request",
    evidence: /another call/,
    transport: {
      takeReply(_real, reply) {
        for (const resolve of this.replies.values()) resolve(reply);
      },
    },
  },
  {
    fault: "requests never expire",
    scenario: "unanswered request",
    evidence: /expiration of the request/,
    transport: {
      send: (real, exchange, key, body, all) => real(exchange, key, body, { ...all, expiration: undefined }),
    },
  },
  {
    fault: "replies without the correlation id",
    scenario: "reply-to",
    evidence: /correlationId: undefined/,
    transport: {
      send: (real, exchange, key, body, all) => real(exchange, key, body, { ...all, correlationId: undefined }),
    },
  },
  {
    fault: "keeps a responder's failure to itself",
    scenario: "failing responder",
    evidence: /replies in the reply-to queue/,
    blame: "unclear",
    transport: { respondFailure: nothing },
  },
];
