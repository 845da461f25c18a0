import type { Publication } from "../driver/driver.js";
import { ourHeaders } from "../message/our-headers.js";

/*
 * A policy's `dead-letter-routing-key` replaces all the keys of a message as it leaves a level, and no argument of the
 * level can undo that. So a delayed event takes a second key along, the marker: one that still has it has its own too.
 */

const firstWord = "hopline-delayed";

/** Matches every marker. */
export const markerPattern = `${firstWord}.#`;

/**
 * The marker reaches the event's own exchange too, where it must find no further subscriber. With as many words as the
 * key, it matches a pattern of wildcards only if the key does. The empty key has no words, and no such marker.
 */
export function markerFor(routingKey: string): string {
  return firstWord + ".~".repeat(routingKey.split(".").length - 1);
}

/** The delayed event with its marker, on its way to the gate of its exchange. */
export function throughGate(event: Publication, gate: string): Publication {
  const { routingKey, properties } = event;
  const BCC = [...((properties.headers.BCC as string[] | undefined) ?? []), markerFor(routingKey)];
  const headers = { ...properties.headers, [ourHeaders.toExchange]: gate, BCC };
  return { ...event, properties: { ...properties, headers } };
}
