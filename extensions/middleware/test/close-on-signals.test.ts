import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeOnSignals } from "hopline/middleware";
import { describe, it } from "vitest";
import { sharedBus, unique } from "../../../test/bus.js";

const busFor = sharedBus();

/** Its handler ends when its standard input does. */
const program = `
  import { once } from "node:events";
  import { Connection } from "hopline";
  import { closeOnSignals } from "hopline/middleware";
  const [url, queue] = process.argv.slice(1);
  const connection = new Connection({ url, serviceName: "worker" });
  closeOnSignals(connection, { timeoutMs: 600_000, onClosed: (signal) => console.log("closed by", signal) });
  process.once("SIGTERM", () => console.log(connection.health().status));
  connection.addQueueConsumer(queue, "Job", async () => {
    console.log("running");
    await once(process.stdin.resume(), "end");
  });
  const jobs = connection.addQueuePublisher(queue);
  await connection.start();
  await jobs.publish("Job", 1);
`;

async function closingWorker({ expect, onTestFinished }) {
  const bus = busFor(onTestFinished);
  const queue = unique("jobs");
  const child = spawn(process.execPath, ["--input-type=module", "-e", program, bus.url, queue], {
    cwd: import.meta.dirname,
    stdio: ["pipe", "pipe", "inherit"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const closed = once(child, "close");
  let output = "";
  child.stdout.on("data", (chunk) => {
    output += chunk;
  });
  await expect.poll(() => output).toContain("running");
  child.kill("SIGTERM");
  await expect.poll(() => output).toContain("closing");
  return { bus, queue, child, closed, output: () => output };
}

describe.concurrent("closeOnSignals", () => {
  it("lets the running handler finish, and the process end by itself", async ({ expect, onTestFinished }) => {
    const { bus, queue, child, closed, output } = await closingWorker({ expect, onTestFinished });
    child.stdin.end();
    expect(await closed).toEqual([0, null]);
    expect(output()).toContain("closed by SIGTERM");
    expect(await bus.drain(queue)).toEqual([]);
  });

  it("lets a second signal end the process, which loses nothing", async ({ expect, onTestFinished }) => {
    const { bus, queue, child, closed } = await closingWorker({ expect, onTestFinished });
    child.kill("SIGINT");
    expect(await closed).toEqual([null, "SIGINT"]);
    const channel = await bus.raw();
    await expect.poll(async () => (await channel.checkQueue(queue)).messageCount).toBe(1);
  });

  it("can be undone, and refuses a signal that cannot be caught", ({ expect, onTestFinished }) => {
    const connection = busFor(onTestFinished).service("worker");
    const before = process.listenerCount("SIGHUP");
    const stop = closeOnSignals(connection, { signals: ["SIGHUP"] });
    expect(process.listenerCount("SIGHUP")).toBe(before + 1);
    stop();
    expect(process.listenerCount("SIGHUP")).toBe(before);
    expect(() => closeOnSignals(connection, { signals: ["SIGKILL"] })).toThrow("signals that a process can catch");
  });
});
