const nothing = () => {};
const everyService = [];

export const coreFaults = [
  {
    fault: "stays alive after shutdown",
    scenario: "hello, an error and shutdown",
    evidence: /still running/,
    blame: "adapter",
    methods: { shutdown: nothing },
  },
  {
    fault: "classic queues",
    scenario: "event stream",
    evidence: /queues on the broker.*classic/s,
    transport: { queueArguments: (real, one) => ({ ...real(one), "x-queue-type": "classic" }) },
  },
  {
    fault: "fakes received without the broker",
    scenario: "event stream",
    evidence: /messages on events.topic.exchange/,
    service: {
      addConsumer(real, intent) {
        real(intent);
        everyService.push(this);
      },
      publish(_real, _publisher, key, payload) {
        const headers = { "ce-type": key, "ce-source": this.name, "ce-specversion": "1.0" };
        for (const service of everyService) service.record(payload, { key, headers });
      },
    },
  },
  {
    fault: "reports no endpoint for a consumer",
    scenario: "fan-out",
    evidence: /endpoints of depot/,
    blame: "unclear",
    service: {
      addConsumer(real, intent) {
        real(intent);
        this.endpoints.pop();
      },
    },
  },
  {
    fault: "declares an extra exchange",
    scenario: "custom stream",
    evidence: /exchanges on the broker.*retries/s,
    transport: {
      declare(real) {
        this.exchanges.set("retries", "direct");
        return real();
      },
    },
  },
  {
    fault: "ignores queueSuffix on custom streams",
    scenario: "queue suffix on a custom stream",
    evidence: /endpoints of dispatch.*-eta/s,
    blame: "unclear",
    service: { queueOf: (real, intent) => real(intent.exchange ? { ...intent, queueSuffix: "" } : intent) },
  },
  {
    fault: "dispatches on exact keys alone",
    scenario: "wildcards",
    evidence: /deliveries to tracking/,
    transport: { matches: (_real, pattern, key) => pattern === key },
  },
  {
    fault: "gives every caller every response",
    scenario: "response",
    evidence: /deliveries of "Quote.Get" to kiosk/,
    transport: { bindingArguments: () => ({}) },
  },
  {
    fault: "drops custom headers",
    scenario: "custom headers",
    evidence: /headers at tracking/,
    blame: "unclear",
    transport: { writeHeaders: (real, key) => real(key, {}) },
  },
];
