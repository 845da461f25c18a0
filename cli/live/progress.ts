import type { ParkedProgress } from "hopline";
import { quote } from "../../spec/text.js";

interface Output {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

const silenceMs = 1000;

/** Shows how far a run has come, once it has taken a second: in place on a terminal, and now and then in a log. */
export class Progress {
  readonly #output: Output;
  #dueAt = performance.now() + silenceMs;
  #isOnScreen = false;

  constructor(output: Output = process.stderr) {
    this.#output = output;
  }

  waits(queue: string): void {
    this.#output.write(`Waiting for another reader of the parked messages of ${quote(queue)}.\n`);
  }

  update(progress: ParkedProgress): void {
    if (performance.now() < this.#dueAt) return;
    const line = `${progress.examined} of ${progress.total} examined`;
    this.#isOnScreen = !!this.#output.isTTY;
    this.#output.write(this.#isOnScreen ? `\r${line}` : `${line}\n`);
    this.#dueAt = performance.now() + (this.#isOnScreen ? 100 : 5000);
  }

  clear(): void {
    if (this.#isOnScreen) this.#output.write("\r\u001b[K");
    this.#isOnScreen = false;
  }
}
