import { connect } from "amqplib";
import { createVhost, FaultProxy, startBroker } from "hopline/tck";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { freePort } from "../../../tck/broker/throwaway/free-port.js";
import { databaseUrl, ownSchema } from "../../../test/postgres.js";
import { runProgram } from "../../../test/program.js";
import { alertQueries, dashboardQueries, type Query } from "./files.js";
import { startPrometheus } from "./prometheus.js";

/** A service that is set up as the README says, and in every kind of trouble that leaves it connected. */
const billing = `
import { metrics } from "@opentelemetry/api";
import { PrometheusExporter } from "@opentelemetry/exporter-prometheus";
import { MeterProvider } from "@opentelemetry/sdk-metrics";
import { Outbox } from "hopline/postgres";
import pg from "pg";
import { reportHealth } from "./dist/examples/monitoring/health-gauges.js";

const { url, port, database, schema } = given;
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [new PrometheusExporter({ host: "127.0.0.1", port })] }));
const billing = new hopline.Connection({ url, serviceName: "billing", logger: quiet, retry: { delaysMs: [100] } });
reportHealth(billing);

const pool = new pg.Pool({ connectionString: database });
const outbox = new Outbox(billing, { pool, schema, relay: false });
const [events, nowhere] = [billing.addEventPublisher(), billing.addQueuePublisher("nowhere")];
billing.addEventConsumer("Order.*", ({ type }) => type === "Order.Bad" && Promise.reject(new Error("it failed")));
await billing.start();

const client = await pool.connect();
await client.query("begin");
for (const n of [1, 2]) await outbox.within(client, events).publish("Invoice.Created", n);
await client.query("update " + schema + ".hopline_outbox set set_aside = position = 1, created_at = now() - interval '1 h'");
await client.query("commit");
client.release();

billing.addQueueConsumer("classic", "#", () => {}).whenReady().catch(() => {});
const barred = billing.addExternalPublisher({ exchange: "missing", type: "topic", declare: false });
for (const publisher of [events, nowhere, barred]) {
  setInterval(() => ["Order.Good", "Order.Bad"].map((key) => publisher.publish(key, {}).catch(() => {})), 250);
}
say("started");
`;

const cleanUps: (() => unknown)[] = [];
const finished = (cleanUp: () => unknown) => void cleanUps.unshift(cleanUp);
afterAll(async () => {
  for (const cleanUp of cleanUps) await cleanUp();
});

async function startAll() {
  const broker = await startBroker({ prometheus: true });
  finished(() => broker.stop());
  const [port, brokerPort] = [await freePort(), Number(new URL(broker.prometheusUrl).port)];
  const prometheus = await startPrometheus({ 9464: port, 15692: brokerPort });
  finished(prometheus.stop);
  const [{ amqpUrl, name: vhost }, { schema }] = await Promise.all([createVhost(broker), ownSchema({ finished })]);

  const client = await connect(amqpUrl);
  const channel = await client.createConfirmChannel();
  await channel.assertQueue("classic", { arguments: { "x-queue-type": "classic" } });
  await channel.assertQueue("events.topic.exchange.queue.gone", { arguments: { "x-queue-type": "quorum" } });
  await channel.assertQueue("hopline.delay.orphans", {
    arguments: { "x-queue-type": "quorum", "x-delivery-limit": 1e5 },
  });
  channel.sendToQueue("hopline.delay.orphans", Buffer.from("{}"));
  await channel.waitForConfirms();
  await client.close();

  const proxy = await FaultProxy.start(amqpUrl);
  finished(() => proxy.close());
  const service = runProgram(finished, { url: proxy.url, port, database: databaseUrl(), schema }, billing);
  const ended = service.ended.then(({ stderr }) => Promise.reject(new Error(`The service has ended: ${stderr}`)));
  await Promise.race([ended, vi.waitUntil(() => service.said.length, { timeout: 60_000 })]);
  return { prometheus, broker, proxy, vhost, replica: `billing on 127.0.0.1:${port}`, node: `127.0.0.1:${brokerPort}` };
}

describe("with a real service, broker and Prometheus", () => {
  let system: Awaited<ReturnType<typeof startAll>>;
  beforeAll(async () => {
    system = await startAll();
  });
  const patiently = { interval: 250 };

  /** What `look` finds wrong with each query. */
  async function faults(queries: Query[], look: (query: Query) => Promise<string[]>) {
    const found = await Promise.all(queries.map(look));
    return queries.flatMap(({ title }, index) => found[index].map((fault) => `${title}: ${fault}`));
  }

  it("each trouble raises its alert, and no other is raised", async () => {
    const { prometheus, vhost, replica } = system;
    await expect
      .poll(async () => (await prometheus.raised()).sort(), patiently)
      .toEqual([
        `HoplineConsumerCannotAttach: ${replica} cannot read a queue`,
        `HoplineDelayedMessagesStranded: hopline.delay.orphans in ${vhost} holds delayed messages that did not arrive`,
        "HoplineHandlersFailing: Over 10% of the handlers' attempts fail in billing",
        `HoplineMessagesParked: events.topic.exchange.queue.billing.dead in ${vhost} holds parked messages`,
        "HoplineOutboxLagging: The outbox of billing is over a minute behind",
        "HoplineOutboxRowsSetAside: The outbox of billing holds messages that the broker has refused",
        "HoplinePublishesFailing: Over 1% of the publishes fail in billing",
        `HoplineQueueWithoutConsumer: events.topic.exchange.queue.gone in ${vhost} has no consumer`,
        `HoplineStalled: ${replica} has work and makes no progress`,
      ]);
  });

  it("every metric and label of the alerts and the dashboard is scraped", async () => {
    const all = [...alertQueries, ...dashboardQueries];
    await expect.poll(() => faults(all, system.prometheus.unknownIn), patiently).toEqual([]);
  });

  it("every panel has figures", async () => {
    const lacksFigures = async ({ expr }: Query) =>
      (await system.prometheus.query(expr)).some(({ value }) => Number.isFinite(Number(value[1]))) ? [] : [expr];
    await expect.poll(() => faults(dashboardQueries, lacksFigures), patiently).toEqual([]);
  });

  it.each([
    ["metric", "HoplineOutboxLagging", "oldest_age", "oldest_age_seconds"],
    ["metric after an operator", "HoplineBacklogGrowing", "ready offset", "redy offset"],
    ["label to match", "HoplineHandlersFailing", "error_type", "error_typ"],
    ["label to exclude by", "HoplineQueueWithoutConsumer", "queue!~", "queu!~"],
    ["label to group by", "HoplineMessagesParked", "vhost", "vhosts"],
    ["value", "HoplinePublishesFailing", '"rabbitmq"', '"rabbit"'],
    ["label in a text", "HoplineStalled", "instance", "instanse"],
  ])("a misspelt %s would be noticed", async (_, alert, right, wrong) => {
    const query = alertQueries.find(({ title }) => title === alert);
    const misspell = (text: string) => text.replace(right, wrong);
    const misspelt = { ...query, expr: misspell(query.expr), shown: query.shown.map(misspell) };
    await expect.poll(() => system.prometheus.unknownIn(query), patiently).toEqual([]);
    expect(await system.prometheus.unknownIn(misspelt)).toEqual([expect.stringContaining(/[^ !]+/.exec(wrong)[0])]);
  });

  it("an alarm and a lost connection raise their alerts", async () => {
    const { prometheus, broker, proxy, replica, node } = system;
    proxy.refuse();
    proxy.cut();
    await broker.raiseMemoryAlarm();
    await expect
      .poll(prometheus.raised, patiently)
      .toEqual(
        expect.arrayContaining([
          `HoplineBrokerMemoryAlarm: RabbitMQ on ${node} is short of memory`,
          `HoplineDisconnected: ${replica} is not connected to a broker`,
        ]),
      );
  });
});
