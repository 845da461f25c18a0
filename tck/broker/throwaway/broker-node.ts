import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { BrokerAccess } from "../access.js";
import { ManagementApi } from "../management-api.js";
import { cutOffFrom, reconnectTo, runsMnesia } from "./partition.js";
import { run, TetheredProcess } from "./processes.js";
import type { NodePlan, Placement } from "./runtime.js";

/** A RabbitMQ node that a test may break. Its ports and its data last across restarts. */
export type BrokerNode = BrokerAccess & {
  /** The Erlang node name, as the management API gives it in `leader` and `node`. */
  readonly name: string;
  /** The TLS listener, if the `tls` option asked for one. */
  readonly amqpsUrl: string | undefined;
  /** The MQTT listener, if the `mqtt` option asked for one. */
  readonly mqttUrl: string | undefined;
  /** The metrics to scrape, if the `prometheus` option asked for them. */
  readonly prometheusUrl: string | undefined;
  /**
   * Ends the node with SIGKILL. RabbitMQ 3.10 records a new queue on disk up to a second after declaring it:
   * a lone node killed before then can come back without that queue, or with it empty and unresponsive.
   */
  kill(): Promise<void>;
  /** Ends the node in good order: clients get 320 `CONNECTION_FORCED`. */
  shutDown(): Promise<void>;
  /** Shuts the node down if it runs, and starts it. Resolves once AMQP and the management API answer. */
  restart(): Promise<void>;
  /** Runs `rabbitmqctl` against the node, and gives its output. */
  ctl(...args: string[]): Promise<string>;
  /** Drops the memory watermark to nothing, which blocks publishers throughout the cluster. */
  raiseMemoryAlarm(): Promise<void>;
  /** Puts the watermark at RabbitMQ 4's default, 0.6. */
  clearMemoryAlarm(): Promise<void>;
  /** Cuts the node off from its peers until `rejoin()` or `restart()`. Clients and `ctl` still reach it. */
  cutOff(): Promise<void>;
  /**
   * Undoes `cutOff()`. A node that keeps its metadata in Mnesia, as is the default before RabbitMQ 4.2, is restarted
   * for this: Mnesia does not heal otherwise.
   */
  rejoin(): Promise<void>;
  /** Maintenance mode, until `revive()` or `restart()`: the node closes and refuses clients, and leads no queue. */
  drain(): Promise<void>;
  /** Undoes `drain()`. */
  revive(): Promise<void>;
};

/** The node is down until its first `restart()`. After `retire()` it stays down. `members` names its cluster. */
export function brokerNode(
  plan: NodePlan,
  placement: Placement,
  members: () => readonly string[],
  startTimeoutMs: number,
): { node: BrokerNode; retire(): Promise<void> } {
  const { name } = placement;
  const urlOf = (scheme: string, port: number): string => `${scheme}://guest:guest@127.0.0.1:${port}`;
  const managementUrl = urlOf("http", plan.managementPort);
  const management = new ManagementApi(managementUrl, { timeoutMs: 5_000 });
  const ctl = (...args: string[]): Promise<string> => run(placement.ctl(args));
  const evaluate = async (expression: string): Promise<string> => (await ctl("eval", expression)).trim();
  const peers = (): string[] => members().filter((member) => member !== name);
  let server: TetheredProcess | undefined;
  let retired = false;

  async function end(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    const ending = server;
    if (!ending?.running) return;
    await placement.signal(ending, signal);
    await ending.exited;
  }

  /** From RabbitMQ 4.2, this listing fails with 500 for a moment after the rest of the API has begun to answer. */
  function reportsNodes(): Promise<boolean> {
    return management.nodes().then(
      () => true,
      () => false,
    );
  }

  async function restart(): Promise<void> {
    await end("SIGTERM");
    if (retired) throw new Error(`RabbitMQ node ${name} was stopped for good. Use kill() or shutDown() to keep it.`);
    if (!server?.running) server = new TetheredProcess(placement.server);
    const starting = server;
    const deadline = Date.now() + startTimeoutMs;
    while (!((await greets(plan.amqpPort)) && (await reportsNodes()))) {
      if (!starting.running) throw new Error(`RabbitMQ node ${name} exited while starting:\n${starting.output}`);
      if (Date.now() > deadline) {
        throw new Error(`RabbitMQ node ${name} did not start within ${startTimeoutMs} ms:\n${starting.output}`);
      }
      await sleep(100);
    }
  }

  async function setWatermark(fraction: string): Promise<void> {
    await ctl("set_vm_memory_high_watermark", fraction);
  }

  async function cutOff(): Promise<void> {
    if (peers().length === 0) throw new Error(`RabbitMQ node ${name} has no peers to lose. Use startCluster().`);
    await evaluate(cutOffFrom(peers()));
  }

  async function rejoin(): Promise<void> {
    if ((await evaluate(runsMnesia)) === "true") await restart();
    else await evaluate(reconnectTo(peers()));
  }

  async function maintain(step: "drain" | "revive"): Promise<void> {
    const answer = await evaluate(`rabbit_maintenance:${step}().`);
    if (answer !== "ok") throw new Error(`RabbitMQ node ${name} did not ${step}: ${answer}`);
  }

  const node: BrokerNode = {
    name,
    amqpUrl: urlOf("amqp", plan.amqpPort),
    amqpsUrl: plan.amqpsPort ? urlOf("amqps", plan.amqpsPort) : undefined,
    mqttUrl: plan.mqttPort ? urlOf("mqtt", plan.mqttPort) : undefined,
    prometheusUrl: plan.prometheusPort ? `http://127.0.0.1:${plan.prometheusPort}/metrics` : undefined,
    managementUrl,
    kill: () => end("SIGKILL"),
    shutDown: () => end("SIGTERM"),
    restart,
    ctl,
    raiseMemoryAlarm: () => setWatermark("0"),
    clearMemoryAlarm: () => setWatermark("0.6"),
    cutOff,
    rejoin,
    drain: () => maintain("drain"),
    revive: () => maintain("revive"),
  };
  const retire = (): Promise<void> => {
    retired = true;
    return node.kill();
  };
  return { node, retire };
}

/** An open port proves nothing, because Docker accepts connections on behalf of a container that does not listen. */
function greets(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1");
    socket.setTimeout(5_000, () => socket.destroy());
    socket.on("error", () => {}).on("close", () => resolve(socket.bytesRead > 0));
    socket.on("data", () => socket.destroy()).write("AMQP\x00\x00\x09\x01");
  });
}
