import { setTimeout as sleep } from "node:timers/promises";

const nothing = () => {};

export const resilienceFaults = [
  {
    fault: "does not wait for confirms",
    scenario: "withheld confirm",
    evidence: /confirm the proxy holds back/,
    blame: "unclear",
    transport: { send: (real, ...args) => void real(...args).catch(nothing) },
  },
  {
    fault: "takes a nack for a confirm",
    scenario: "refused publish",
    evidence: /basic.nack/,
    blame: "unclear",
    transport: {
      send: (real, ...args) => real(...args).catch((error) => /nack/.test(error) || Promise.reject(error)),
    },
  },
  {
    fault: "reports a lost publish as done",
    scenario: "cut while publishing",
    evidence: /reported as published.*missing/s,
    blame: "unclear",
    transport: {
      send: (real, ...args) =>
        real(...args).catch((error) => (/nack/.test(error) ? Promise.reject(error) : sleep(1000))),
    },
  },
  {
    fault: "no reconnect",
    scenario: "cut while consuming",
    evidence: /handled after the cut/,
    transport: { reconnect: nothing },
  },
  {
    fault: "declares only once",
    scenario: "topology lost in an outage",
    evidence: /exchanges on the broker/,
    transport: {
      async declare(real) {
        if (!this.declared) await real();
        this.declared = true;
      },
    },
  },
  {
    fault: "no heartbeats",
    scenario: "stalled link",
    evidence: /handled over a new link/,
    transport: { url: (real) => real().replace("heartbeat=1", "heartbeat=0") },
  },
  {
    fault: "ignores the broker's cancel",
    scenario: "deleted queue",
    evidence: /queues on the broker/,
    transport: { cancelled: nothing },
  },
  {
    fault: "retries without a pause",
    scenario: "poison message",
    evidence: /in its first second/,
    transport: {
      // A requeue on a quorum queue waits for the disk, which would make this fault's speed depend on the machine.
      retry(_real, channel, message) {
        setTimeout(() => this.deliver(this.subscriptions[0].queue, channel, message), 10);
      },
    },
  },
  {
    fault: "discards a message out of attempts",
    scenario: "out of attempts",
    evidence: /messages kept in the other queues/,
    transport: { park: nothing },
  },
  {
    fault: "closes without waiting for handlers",
    scenario: "close under load",
    evidence: /began before the close/,
    blame: "unclear",
    transport: {
      close(real) {
        this.running.clear();
        return real();
      },
    },
  },
];
