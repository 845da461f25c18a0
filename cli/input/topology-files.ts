import type { Topology } from "hopline/spec";
import { quote } from "../../spec/text.js";
import { WrongCall } from "../errors.js";
import { likelyMeant, someOf } from "../suggestion.js";
import { listFiles, readText } from "./files.js";
import { formatPath } from "./json.js";
import { type Origin, TopologyReader } from "./topology-reader.js";

/** What the help of every command that reads topologies says of its arguments. */
export const filesHelp = "topology files, folders of them, or - for standard input";

/** Where a topology or one of its endpoints was read. */
export interface Place {
  file: string;
  line: number;
  /** The JSON path within the file. */
  path: string;
}

/** The topologies in the files that a command was given, and where each came from. */
export class TopologyFiles {
  readonly topologies: Topology[] = [];
  readonly #origins: Origin[] = [];

  /** Reads files, folders and `-`, each file holding one topology or a list. Throws `WrongCall` for a bad one. */
  static async read(paths: readonly string[]): Promise<TopologyFiles> {
    const input = new TopologyFiles();
    const reader = new TopologyReader();
    for (const file of listFiles(paths)) {
      for (const [topology, origin] of reader.read(file, await readText(file))) {
        input.topologies.push(topology);
        input.#origins.push(origin);
      }
    }
    if (input.topologies.length === 0) throw new WrongCall(`${paths.join(", ")}: no topology, only an empty list`);
    return input;
  }

  /** The names of the services, each once. */
  get services(): string[] {
    return [...new Set(this.topologies.map(({ serviceName }) => serviceName))];
  }

  /** Throws `WrongCall` unless the service that an option names is in the files. */
  requireService(option: string, name: string): void {
    const { services } = this;
    if (services.includes(name)) return;
    const meant = likelyMeant(name, services);
    const advice = meant ? `Did you mean ${quote(meant)}?` : `The files hold ${someOf(services)}.`;
    throw new WrongCall(`${option}: no service is named ${quote(name)}. ${advice}`);
  }

  placeOf(topologyIndex: number, endpointIndex?: number): Place {
    const origin = this.#origins[topologyIndex];
    if (!origin) throw new RangeError(`There is no topology ${topologyIndex}.`);
    const { file, path, line, endpointLines } = origin;
    if (endpointIndex === undefined) return { file, line, path: formatPath(path) };
    return {
      file,
      line: endpointLines[endpointIndex] ?? line,
      path: formatPath([...path, "endpoints", endpointIndex]),
    };
  }
}
