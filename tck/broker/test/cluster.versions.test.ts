import { once } from "node:events";
import { connect } from "amqplib";
import { type BrokerNode, type Cluster, ManagementApi, startCluster } from "hopline/tck";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";

let cluster: Cluster;
beforeAll(async () => {
  cluster = await startCluster(3);
}, 240_000);
afterAll(() => cluster?.stop());

async function clientOf({ amqpUrl }: BrokerNode) {
  const connection = (await connect(amqpUrl)).on("error", () => {});
  onTestFinished(() => connection.close().catch(() => {}));
  return { connection, channel: await connection.createConfirmChannel() };
}

async function peersOf(node: BrokerNode): Promise<string[]> {
  const answer = await node.ctl("eval", "nodes().");
  return cluster.nodes.map(({ name }) => name).filter((name) => answer.includes(name));
}

test("a node that is cut off takes clients but has no peers, until it rejoins", async () => {
  const [a, b, c] = cluster.nodes;
  await a.cutOff();
  await (await clientOf(b)).channel.assertQueue("declared meanwhile", { durable: true });
  await clientOf(a);
  expect(await a.ctl("eval", `net_adm:ping('${b.name}').`)).toContain("pang");
  expect(await b.ctl("eval", `net_adm:ping('${a.name}').`)).toContain("pang");
  expect([await peersOf(a), await peersOf(b)]).toEqual([[], [c.name]]);

  await a.rejoin();
  expect(await peersOf(a)).toEqual([b.name, c.name]);
  await expect.poll(() => new ManagementApi(a.managementUrl).queue("declared meanwhile")).toBeDefined();
}, 180_000);

test("a drained node closes and refuses clients, until it is revived", async () => {
  const [, b] = cluster.nodes;
  const { connection } = await clientOf(b);
  const [[reason]] = await Promise.all([once(connection, "close"), b.drain()]);
  expect(reason.message).toContain("maintenance");
  await expect(connect(b.amqpUrl)).rejects.toThrow(/ECONNREFUSED|ECONNRESET|closed/);
  await b.revive();
  await clientOf(b);
});

test("a restart ends a drain, and resolves only when the node lists its cluster", async () => {
  const [, , c] = cluster.nodes;
  await c.drain();
  await c.restart();
  expect(await new ManagementApi(c.managementUrl).nodes()).toHaveLength(3);
  await clientOf(c);
}, 180_000);
