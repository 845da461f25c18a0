import { type ChildProcess, fork } from "node:child_process";
import { type BrokerAccess, FaultProxy } from "hopline/tck";
import type { Journal } from "./journal.js";
import type { Moment } from "./transfers/workload.js";
import type { Role, Settings } from "./workers/runtime.js";

/** The default deadline of `close()`, and some grace. */
const exitWithinMs = 35_000;

type Life = { readonly child: ChildProcess; readonly exit: Promise<string>; ending: boolean };

/** A process of the system under test, which reaches each node through a fault proxy of its own. */
export class Worker {
  readonly name: string;
  /** Crashes and hangs: any one fails the run. */
  readonly mishaps: string[] = [];
  readonly #settings: Settings;
  readonly #proxies: readonly FaultProxy[];
  readonly #journal: Journal;
  #life: Life | undefined;

  private constructor(settings: Settings, proxies: readonly FaultProxy[], journal: Journal) {
    this.name = settings.name;
    this.#settings = settings;
    this.#proxies = proxies;
    this.#journal = journal;
  }

  static async create(
    name: string,
    role: Role,
    nodes: readonly BrokerAccess[],
    folder: string,
    journal: Journal,
  ): Promise<Worker> {
    const proxies = await Promise.all(nodes.map(({ amqpUrl }) => FaultProxy.start(amqpUrl)));
    return new Worker({ ...role, name, folder, urls: proxies.map(({ url }) => url) }, proxies, journal);
  }

  get isRunning(): boolean {
    return this.#life !== undefined && !this.#life.ending;
  }

  /** Freezes the process, with its sockets open, until the returned function is called. */
  hang(): () => void {
    const child = this.#life?.child;
    child?.kill("SIGSTOP");
    return () => void child?.kill("SIGCONT");
  }

  /** Does the same to its link to every node, so that failing over is no way out. */
  links(act: (proxy: FaultProxy) => void): void {
    this.#proxies.forEach(act);
  }

  /** Resolves once the process is connected. */
  start(): Promise<void> {
    const program = new URL(`workers/${this.#settings.program}.js`, import.meta.url);
    const child = fork(program, [JSON.stringify(this.#settings)]);
    const exit = new Promise<string>((resolve) => child.once("exit", (code, signal) => resolve(`${signal ?? code}`)));
    const life: Life = { child, exit, ending: false };
    this.#life = life;
    return new Promise((resolve, reject) => {
      child.once("message", () => resolve());
      void exit.then((status) => {
        this.#journal.write({ kind: "health", worker: this.name, at: Date.now(), state: "gone" });
        if (!life.ending) this.mishaps.push(`${this.name} exited unasked (${status})`);
        reject(new Error(`${this.name} exited (${status}) before it had started`));
      });
    });
  }

  async kill(): Promise<void> {
    await this.#end("SIGKILL");
  }

  /** Has the process kill itself when it next reaches the moment, and resolves once it has. */
  async dieAt(moment: Moment): Promise<void> {
    if (!this.#life) return;
    this.#life.ending = true;
    this.#life.child.send(moment);
    const status = await this.#life.exit;
    if (status !== "SIGKILL") this.mishaps.push(`${this.name} exited before the moment ${moment} (${status})`);
  }

  /** Has the process call `close()`, after which it must exit by itself. */
  async stop(): Promise<void> {
    const deadline = setTimeout(() => this.#life?.child.kill("SIGKILL"), exitWithinMs);
    const status = await this.#end("SIGTERM");
    clearTimeout(deadline);
    if (status === "SIGKILL") this.mishaps.push(`${this.name} hung in or after close()`);
    else if (status !== undefined && status !== "0") this.mishaps.push(`${this.name} crashed in close() (${status})`);
  }

  async dispose(): Promise<void> {
    await this.kill();
    await Promise.all(this.#proxies.map((proxy) => proxy.close()));
  }

  async #end(signal: NodeJS.Signals): Promise<string | undefined> {
    if (!this.#life?.child.kill(signal)) return undefined;
    this.#life.ending = true;
    return this.#life.exit;
  }
}
