import { isWildcard, wordsOf } from "../routing.js";
import { quote } from "../text.js";
import type { Endpoint } from "../topology/model.js";
import type { Problem } from "./finding.js";

/** How many words of a topic binding's key RabbitMQ 4.3 allows to be `#`, adjacent or not. Earlier versions have no limit. */
const maxHashes = 2;

/** The problem of an endpoint whose binding RabbitMQ 4.3 refuses. */
export function wildcardProblemAt({ direction, exchangeKind, routingKey }: Endpoint): Problem | undefined {
  return direction === "consume" && exchangeKind === "topic" && routingKey ? wildcardProblem(routingKey) : undefined;
}

/** The problem of a pattern that RabbitMQ 4.3 refuses to bind to a topic exchange. */
export function wildcardProblem(pattern: string): Problem | undefined {
  const words = wordsOf(pattern);
  const count = hashesIn(words).length;
  if (count <= maxHashes) return undefined;
  const code = "too-many-wildcards";
  const message = `pattern ${quote(pattern)} has ${count} "#" wildcards, and RabbitMQ 4.3 binds none with more than ${maxHashes}`;
  const shortest = withoutIdleHashes(words);
  const hashes = hashesIn(shortest);
  if (hashes.length <= maxHashes) {
    const suggestion = shortest.join(".");
    return { code, message, fix: `Write ${quote(suggestion)}, which matches the same keys.`, suggestion };
  }
  const wider = [...shortest.slice(0, hashes[maxHashes - 1]), ...shortest.slice(hashes.at(-1))].join(".");
  const fix = `List narrower patterns, or bind the wider ${quote(wider)} and ignore the other keys that it brings.`;
  return { code, message, fix };
}

/** The places of the words that are `#`. */
function hashesIn(words: readonly string[]): number[] {
  return words.flatMap((word, place) => (word === "#" ? [place] : []));
}

/** Among adjacent wildcards, the first `#` can take every word that a later one could. */
function withoutIdleHashes(words: readonly string[]): string[] {
  let followsHash = false;
  return words.filter((word) => {
    const isIdle = followsHash && word === "#";
    followsHash = word === "#" || (followsHash && isWildcard(word));
    return !isIdle;
  });
}
