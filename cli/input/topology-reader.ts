import type { Topology } from "hopline/spec";
import { type JsonPath, limitsFor, parseSpan } from "./json.js";
import { JsonScanner, type JsonWatcher } from "./json-scanner.js";
import { Lines } from "./lines.js";
import { asTopology, fieldNames } from "./topology-shape.js";
import { ValueBudget } from "./value-budget.js";

/** Where a topology was read. Its text is not kept. */
export interface Origin {
  readonly file: string;
  readonly path: JsonPath;
  readonly line: number;
  readonly endpointLines: number[];
}

/** For all the files of a command together. Each topology and endpoint costs its checks and findings, however short. */
const limits = { topologies: 50_000, endpoints: 250_000 };

/** Reads the texts of one command's topology files, and holds them to the limits that they share. */
export class TopologyReader {
  readonly #budget = new ValueBudget();
  readonly #counts = { topologies: 0, endpoints: 0 };

  /** A text holds a topology, a list of them, or several of either in a row, as `cat` and `jq` write them. */
  *read(file: string, text: string): Iterable<[Topology, Origin]> {
    const scanner = new JsonScanner(file, text);
    const origins: Origin[] = [];
    const watcher = this.#watch(file, text, scanner, origins);
    for (let isFirst = true; !scanner.isAtEnd(); isFirst = false) {
      const json = parseSpan(text, scanner.next(watcher));
      for (const [index, origin] of origins.splice(0).entries()) {
        // A path does not say which of several values it is in.
        const name = isFirst ? file : `${file}:${origin.line}`;
        yield [asTopology(name, Array.isArray(json) ? json[index] : json, origin.path), origin];
      }
    }
  }

  /** Adds to `origins` as the scan passes each topology and endpoint. */
  #watch(file: string, text: string, scanner: JsonScanner, origins: Origin[]): JsonWatcher {
    const jsonLimits = limitsFor(scanner, text, this.#budget);
    const lines = new Lines(text);
    const given = { topologies: new Set<string>(), endpoints: new Set<string>() };
    let topologyDepth = 0;
    let isInEndpoints = false;
    const begin = (kind: keyof typeof limits, start: number): number => {
      if (++this.#counts[kind] > limits[kind]) {
        const excess = `the files hold more than ${limits[kind].toLocaleString("en")} ${kind}`;
        throw scanner.faultAt(start, `${excess}. Take one part of the system at a time.`);
      }
      given[kind].clear();
      return lines.lineAt(start);
    };
    return {
      value(start, depth) {
        jsonLimits.value(start, depth);
        if (depth === 0) topologyDepth = text[start] === "[" ? 1 : 0;
        if (depth === topologyDepth) {
          const path = depth === 0 ? [] : [origins.length];
          origins.push({ file, path, line: begin("topologies", start), endpointLines: [] });
          isInEndpoints = false;
        } else if (isInEndpoints && depth === topologyDepth + 2)
          origins.at(-1)?.endpointLines.push(begin("endpoints", start));
      },
      name(start, end, depth) {
        jsonLimits.name(start, end, depth);
        const isOfTopology = depth === topologyDepth + 1;
        if (!isOfTopology && !(isInEndpoints && depth === topologyDepth + 3)) return;
        const written = text.slice(start + 1, end - 1);
        const name: string = written.includes("\\") ? JSON.parse(`"${written}"`) : written;
        if (isOfTopology) isInEndpoints = name === "endpoints";
        const earlier = isOfTopology ? given.topologies : given.endpoints;
        // The parser would keep the last, and so lose a key or every endpoint in silence.
        if (earlier.has(name)) throw scanner.faultAt(start, `"${name}" is given twice. Keep one.`);
        if (fieldNames.has(name)) earlier.add(name);
      },
    };
  }
}
