import { defaultDelayPrefix, ladderName } from "../../../spec/retry-names.js";
import { quote } from "../../../spec/text.js";
import { count } from "../../terminal.js";
import type { Counts, VhostState } from "../vhost.js";
import type { Drift } from "./finding.js";

export function* orphans(live: VhostState, counts: Counts): Iterable<Drift> {
  for (const prefix of live.ladders.prefixes) {
    const queue = ladderName(prefix, "orphans");
    const messages = counts.get(queue)?.messages;
    if (!messages) continue;
    const message = `${quote(queue)} holds ${count(messages, "message")} whose queue was gone when a delay ended`;
    const flag = prefix === defaultDelayPrefix ? "" : `, with --delay-prefix ${quote(prefix)}`;
    const fix = `See them with "hopline dead list", then redrive or purge${flag}.`;
    yield { code: "orphaned-messages", service: "", queue, messages, message, fix };
  }
}

export function* unrelayedEvents(live: VhostState, counts: Counts): Iterable<Drift> {
  for (const prefix of live.ladders.prefixes) {
    const queue = ladderName(prefix, "relay");
    const { messages, consumers } = counts.get(queue) ?? {};
    if (!messages || consumers) continue;
    const message = `${quote(queue)} holds ${count(messages, "delayed event")} whose key a policy replaced, and no service reads it`;
    const fix = "Start a service that may read and write this delay ladder: see docs/operations.md#dead-lettering.";
    yield { code: "unrelayed-events", service: "", queue, messages, message, fix };
  }
}
