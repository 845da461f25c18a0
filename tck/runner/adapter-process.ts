import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync } from "node:fs";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { readLines } from "../lines.js";
import type { Methods } from "../protocol.js";
import { readAsGo } from "../schemas/read-as-go.js";
import { violation } from "../schemas/validate.js";
import { adaptersOwn, type Excuse, KitUsageError, ProtocolFault, Refusal, unclear } from "./failures.js";
import { openReplyPipe } from "./reply-pipe.js";

const MAX_REPLY_CHARACTERS = 64 * 1024 * 1024;
const MAX_LOG_LINE_CHARACTERS = 64 * 1024;
const LAST_WORDS_MS = 250;

/** The commands that an adapter answers without calling the transport. */
const ADAPTERS_OWN: readonly (keyof Methods)[] = ["hello", "received"];

/** How long an adapter may take, in milliseconds. */
export interface TimeLimits {
  /** To start and answer `hello`. Default: 10,000. */
  helloMs: number;
  /** To answer any other command. Default: 30,000. */
  commandMs: number;
  /** To exit after `shutdown`. Default: 5,000. */
  exitMs: number;
}

export interface Launch {
  executable: string;
  args: readonly string[];
  limits: TimeLimits;
  amqpUrl: string;
  managementUrl: string;
  log: (line: string) => void;
}

interface Reply {
  id: number;
  result: unknown;
  error: { message: string } | null;
}

interface OpenCall {
  id: number;
  method: keyof Methods;
  resolve: (reply: Reply) => void;
  reject: (fault: ProtocolFault) => void;
}

/** An adapter as a child process. Whatever it does, every call settles within its time limit. */
export class AdapterProcess {
  capabilities: readonly string[] = [];
  readonly #child: ChildProcess;
  readonly #launch: Launch;
  readonly #ended: Promise<void>;
  #lastId = 0;
  #open: OpenCall | undefined;
  #fault: ProtocolFault | undefined;
  #killed = false;
  #runsTransport = false;

  static async spawn(launch: Launch): Promise<AdapterProcess> {
    const pipe = await openReplyPipe();
    try {
      const child = spawn(launch.executable, launch.args, {
        env: { ...process.env, RABBITMQ_URL: launch.amqpUrl, RABBITMQ_MANAGEMENT_URL: launch.managementUrl },
        stdio: ["pipe", "pipe", "pipe", pipe?.writer ?? "pipe"],
        // In a process group of its own, a wrapper script ends together with what it started.
        detached: process.platform !== "win32",
      });
      await once(child, "spawn");
      return new AdapterProcess(child, pipe?.reader ?? (child.stdio[3] as Readable), launch);
    } catch (cause) {
      pipe?.reader.destroy();
      const { code } = cause as NodeJS.ErrnoException;
      const advice = code === "EACCES" ? "Make it an executable file (chmod +x)." : "Check its path and its #! line.";
      throw new KitUsageError(`The adapter "${launch.executable}" cannot be started (${code}). ${advice}`, { cause });
    } finally {
      if (pipe) closeSync(pipe.writer);
    }
  }

  private constructor(child: ChildProcess, replies: Readable, launch: Launch) {
    this.#child = child;
    this.#launch = launch;
    // Writing to a dead adapter fails, and its exit says why.
    child.stdin?.on("error", () => {});
    const logs = [child.stdout, child.stderr].filter((stream) => stream !== null);
    const drained = Promise.all([
      eachLine(replies, MAX_REPLY_CHARACTERS, (line) => this.#take(line)),
      ...logs.map((stream) => eachLine(stream, MAX_LOG_LINE_CHARACTERS, launch.log)),
    ]);

    this.#ended = once(child, "exit").then(async ([code, signal]) => {
      await Promise.race([drained, sleep(LAST_WORDS_MS, undefined, { ref: false })]);
      const end = signal ? `it was ended by ${signal}` : `it exited with code ${code}`;
      this.#break("a running adapter", end, this.#excuseForSilence());
      this.#killGroup();
      for (const stream of [replies, ...logs]) stream.destroy();
    });
  }

  /** Shakes hands, and makes sure that the adapter is going to work in the runner's vhost. */
  async greet(): Promise<void> {
    const hello = await this.call("hello", { protocolVersion: 1 });
    const { protocolVersion, transportKey } = hello;
    if (protocolVersion !== 1 || transportKey !== "amqp") {
      const expected = { protocolVersion: 1, transportKey: "amqp" };
      throw new ProtocolFault("the answer to hello", expected, { protocolVersion, transportKey });
    }
    const { amqpURL } = hello.brokerConfig;
    if (vhostOf(amqpURL) !== vhostOf(this.#launch.amqpUrl)) {
      throw new ProtocolFault("the broker named in hello", `RABBITMQ_URL, which is ${this.#launch.amqpUrl}`, amqpURL);
    }
    this.capabilities = hello.capabilities ?? [];
  }

  async call<M extends keyof Methods>(method: M, params: Methods[M]["params"]): Promise<Methods[M]["result"]> {
    if (this.#fault) throw this.#fault;
    const { helloMs, commandMs } = this.#launch.limits;
    const limitMs = method === "hello" ? helloMs : commandMs;
    const id = ++this.#lastId;
    if (method === "start_service") this.#runsTransport = true;
    const awaited = `a reply on file descriptor 3 within ${limitMs} ms`;
    const timer = setTimeout(() => this.#break(awaited, "none", this.#excuseForSilence()), limitMs);
    const reply = await new Promise<Reply>((resolve, reject) => {
      this.#open = { id, method, resolve, reject };
      // Some line readers, such as that of Node.js 24, would end the line at a Unicode separator.
      const line = JSON.stringify({ id, method, params })
        .replaceAll("\u2028", "\\u2028")
        .replaceAll("\u2029", "\\u2029");
      this.#child.stdin?.write(`${line}\n`);
    }).finally(() => clearTimeout(timer));

    if (reply.error) throw new Refusal(method, reply.error.message, this.#excuseForError(method));
    const result = readAsGo(`${method}.result`, reply.result ?? {});
    const problem = violation(`${method}.result`, result);
    if (problem)
      throw new ProtocolFault(`the answer to ${method}: ${problem}`, "a result that fits the schema", reply.result);
    return result as Methods[M]["result"];
  }

  /** Asks the adapter to exit, and fails unless it does so in time. */
  async shutDown(): Promise<void> {
    await this.call("shutdown", {});
    const { exitMs } = this.#launch.limits;
    const late = await Promise.race([this.#ended, sleep(exitMs, true, { ref: false })]);
    if (late)
      throw new ProtocolFault("the adapter after shutdown", `an exit within ${exitMs} ms`, "it is still running");
  }

  /** Ends the adapter as a crash would. */
  async kill(): Promise<void> {
    this.#killGroup();
    await this.#ended;
  }

  #killGroup(): void {
    // Once the group is gone, its number may come to name another one.
    if (this.#killed || this.#child.pid === undefined) return;
    this.#killed = true;
    try {
      process.kill(-this.#child.pid, "SIGKILL");
    } catch {
      this.#child.kill("SIGKILL");
    }
  }

  #take(line: string): void {
    const open = this.#open;
    const reply = parseReply(line);
    if (!reply) this.#break('a JSON line with "id" and either "result" or "error": { "code", "message" }', line);
    else if (reply.id !== open?.id) this.#break(open ? `a reply with id ${open.id}` : "no reply unasked", line);
    else {
      this.#open = undefined;
      open.resolve(reply);
    }
  }

  #excuseForError(method: keyof Methods): Excuse {
    return ADAPTERS_OWN.includes(method) || !this.#runsTransport
      ? adaptersOwn(`It failed at ${method}, in which the transport has no part.`)
      : unclear("The error may be the adapter's own, or one of the transport's that it passes on.");
  }

  #excuseForSilence(): Excuse {
    return this.#runsTransport
      ? unclear("The transport runs in the adapter's process, so either may have ended it or held it up.")
      : adaptersOwn("It had started no service yet.");
  }

  #break(expected: string, actual: string, excuse?: Excuse): void {
    const subject = this.#open ? `the adapter during ${this.#open.method}` : "the adapter between commands";
    this.#fault ??= new ProtocolFault(subject, expected, actual, excuse);
    this.#open?.reject(this.#fault);
    this.#open = undefined;
  }
}

async function eachLine(stream: Readable, limit: number, take: (line: string) => void): Promise<void> {
  for await (const line of readLines(stream, limit)) take(line);
}

function parseReply(line: string): Reply | undefined {
  try {
    const reply = readAsGo("replyLine", JSON.parse(line));
    return violation("replyLine", reply) ? undefined : (reply as Reply);
  } catch {
    return undefined;
  }
}

function vhostOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).pathname : undefined;
}
