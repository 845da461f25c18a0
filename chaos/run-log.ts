import { appendFileSync } from "node:fs";
import { join } from "node:path";

/** Returns what says a line on the terminal, and among those of the processes in the run's log. */
export function runLogIn(folder: string): (line: string) => void {
  return (line) => {
    console.log(line);
    appendFileSync(join(folder, "log"), `${new Date().toISOString()} ${line}\n`);
  };
}
