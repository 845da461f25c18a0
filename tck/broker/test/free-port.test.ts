import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { freePort } from "../throwaway/free-port.js";

test("a port that one process was given goes to no other, though nothing listens on it yet", async () => {
  const program = `
    import { claim } from "./dist/tck/broker/throwaway/free-port.js";
    console.log(String(await claim(${await freePort()})));`;
  expect(String(execFileSync(process.execPath, ["--input-type=module", "--eval", program]))).toBe("false\n");
});
