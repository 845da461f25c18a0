import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import type { ClientName } from "./scenarios.js";
import type { Assignment } from "./worker.js";

const patienceMs = 30 * 60_000;

/** A client in a process of its own. It lives through all rounds of a scenario, so its code stays compiled. */
export class Contestant<Name extends string = ClientName, Task extends object = Assignment> {
  readonly name: Name;
  readonly #child: ChildProcess;
  readonly #exit: Promise<unknown>;
  readonly #loaded: Promise<unknown>;

  constructor(name: Name, nodeOptions: readonly string[], program = new URL("worker.js", import.meta.url)) {
    const options = { execArgv: ["--expose-gc", ...nodeOptions], timeout: patienceMs };
    this.name = name;
    this.#child = fork(program, [name], options);
    this.#exit = once(this.#child, "exit");
    this.#loaded = this.#answer();
  }

  async loaded(): Promise<this> {
    await this.#loaded;
    return this;
  }

  ask<T>(assignment: Task): Promise<T> {
    this.#child.send(assignment);
    return this.#answer() as Promise<T>;
  }

  async dismiss(): Promise<void> {
    if (this.#child.connected) this.#child.disconnect();
    await this.#exit;
  }

  async #answer(): Promise<unknown> {
    const died = this.#exit.then(() => Promise.reject(new Error(`The process of ${this.name} failed.`)));
    const [answer] = await Promise.race([once(this.#child, "message"), died]);
    return answer;
  }
}
