import { describe, expect, it } from "vitest";
import { alerts, dashboardQueries, pathOf, promtool } from "./files.js";

const queue = "events.topic.exchange.queue.billing";
const of = (metric: string, name: string, node = "a") =>
  `rabbitmq_detailed_queue_${metric}{vhost="shop", queue="${name}", instance="${node}"}`;
const on = (metric: string, instance: string) => `${metric}{job="billing", instance="${instance}"}`;
const calls = (metric: string, job: string, error = "", system = "rabbitmq") =>
  `${metric}{job="${job}", messaging_system="${system}"${error && `, error_type="${error}"`}}`;
const [attempts, publishes] = ["messaging_process_duration_count", "messaging_client_operation_duration_count"];
const queues = (...names: string[]) => names.map((name) => ({ vhost: "shop", queue: name }));
const replica = [{ job: "billing", instance: "bad" }];

/** A gauge that is bad throughout on one replica, good on another, and bad for a moment on a third. */
const gauge = (metric: string, good: number, bad: number) => ({
  firing: { [on(metric, "bad")]: `${bad}x30` },
  quiet: { [on(metric, "good")]: `${good}x30`, [on(metric, "brief")]: `${good}x29 ${bad}` },
  labels: replica,
});

/** For each alert: series that must have raised it after 30 minutes, with which labels, and series that must not. */
const cases = {
  HoplineMessagesParked: {
    // The queue's leader moves to another node shortly before the end.
    firing: { [of("messages", `${queue}.dead`)]: "1x27 stale", [of("messages", `${queue}.dead`, "b")]: "_x28 1 1 1" },
    quiet: { [of("messages", "jobs.dead")]: "3x20 0x10", [of("messages", "undead")]: "9x30" },
    labels: queues(`${queue}.dead`),
  },
  HoplineDelayedMessagesStranded: {
    firing: { [of("messages", "hopline.delay.orphans")]: "1x30", [of("messages", "hopline.delay.relay")]: "1x30" },
    quiet: { [of("messages", "hopline.delay.12")]: "9x30", [of("messages", "hopline.delay.relay", "b")]: "0x28 1 1" },
    labels: queues("hopline.delay.orphans", "hopline.delay.relay"),
  },
  HoplineQueueWithoutConsumer: {
    firing: {
      [of("consumers", queue)]: "1x10 0x20",
      [of("consumers", "billing.direct.exchange.request.queue")]: "0x30",
      [of("consumers", "billing.headers.exchange.response.queue.shop")]: "0x30",
    },
    quiet: {
      [of("consumers", `${queue}.dead`)]: "0x30",
      [of("consumers", "hopline.delay.3")]: "0x30",
      [of("consumers", `${queue}-read`)]: "1x30",
      [of("consumers", `${queue}-deploying`)]: "1x25 0x5",
    },
    labels: queues(queue, "billing.direct.exchange.request.queue", "billing.headers.exchange.response.queue.shop"),
  },
  HoplineBacklogGrowing: {
    firing: { [of("messages_ready", queue)]: "0+50x30" },
    quiet: {
      [of("messages_ready", "shrinking")]: "5000-50x30",
      [of("messages_ready", "small")]: "0+1x30",
      [of("messages_ready", "burst")]: "0x25 9000-100x5",
      [of("messages_ready", "jobs.dead")]: "0+50x30",
      [of("messages_ready", "hopline.delay.20")]: "0+50x30",
    },
    labels: queues(queue),
  },
  HoplineQueueMetricsMissing: {
    firing: { [of("messages", queue)]: "0x30", [of("consumers", queue)]: "1x10 stale" },
    quiet: { [of("messages", queue)]: "0x30", [of("consumers", queue)]: "1x30" },
    labels: [{}],
  },
  HoplineDisconnected: gauge("hopline_health_connected", 1, 0),
  HoplineStalled: gauge("hopline_health_stalls", 0, 1),
  HoplineConsumerCannotAttach: gauge("hopline_health_failed_consumers", 0, 1),
  HoplineHandlersFailing: {
    firing: {
      [calls(attempts, "billing")]: "0+85x30",
      [calls(attempts, "billing", "Error")]: "0+15x30",
      [calls(attempts, "mail", "Error")]: "0+1x30",
    },
    quiet: {
      [calls(attempts, "billing")]: "0+95x30",
      [calls(attempts, "billing", "Error")]: "0+5x30",
      [calls(attempts, "idle", "Error")]: "7x30",
      [calls(attempts, "other", "Error", "kafka")]: "0+9x30",
    },
    labels: [{ job: "billing" }, { job: "mail" }],
  },
  HoplinePublishesFailing: {
    firing: { [calls(publishes, "billing")]: "0+98x30", [calls(publishes, "billing", "NOT_SENT")]: "0+2x30" },
    quiet: { [calls(publishes, "billing")]: "0+999x30", [calls(publishes, "billing", "NOT_SENT")]: "0+1x30" },
    labels: [{ job: "billing" }],
  },
  HoplineOutboxLagging: { ...gauge("hopline_outbox_oldest_age", 59, 61), labels: [{ job: "billing" }] },
  HoplineOutboxRowsSetAside: { ...gauge("hopline_outbox_set_aside", 0, 1), labels: [{ job: "billing" }] },
  HoplineBrokerMemoryAlarm: gauge("rabbitmq_alarms_memory_used_watermark", 0, 1),
  HoplineBrokerDiskAlarm: gauge("rabbitmq_alarms_free_disk_space_watermark", 0, 1),
};

/** Has promtool play the series, and compare the labels with which the alert fires at the end. */
function play(alert: string, series: Record<string, string>, expected: Record<string, string>[]) {
  const { labels, annotations } = alerts.find((each) => each.alert === alert);
  const exp_alerts = expected.map((own) => ({
    exp_labels: { ...labels, ...own },
    exp_annotations: JSON.parse(JSON.stringify(annotations).replace(/{{ \$labels\.(\w+) }}/g, (_, name) => own[name])),
  }));
  const input_series = Object.entries(series).map(([series, values]) => ({ series, values }));
  const tests = [
    { interval: "1m", input_series, alert_rule_test: [{ eval_time: "30m", alertname: alert, exp_alerts }] },
  ];
  return promtool("test", "rules", { rule_files: [pathOf("alerts.yml")], tests });
}

const success = { code: 0, output: expect.stringContaining("SUCCESS") };

describe("the alerts", () => {
  it("are valid, and so is the configuration that loads them", async () => {
    const found = { code: 0, output: expect.stringContaining(`SUCCESS: ${Object.keys(cases).length} rules found`) };
    expect(await promtool("check", "rules", pathOf("alerts.yml"))).toEqual(found);
    expect(await promtool("check", "config", pathOf("prometheus.yml"))).toEqual(found);
  });

  it.each(alerts.map(({ alert }) => alert))("%s fires for its trouble, and otherwise stays quiet", async (alert) => {
    const { firing, quiet, labels } = cases[alert];
    expect(await Promise.all([play(alert, firing, labels), play(alert, quiet, [])])).toEqual([success, success]);
  });

  it("would be caught firing or staying quiet wrongly", async () => {
    const { firing, quiet, labels } = cases.HoplineStalled;
    const failure = { code: 1, output: expect.stringContaining("alertname: HoplineStalled") };
    expect(await play("HoplineStalled", firing, [])).toEqual(failure);
    expect(await play("HoplineStalled", quiet, labels)).toEqual(failure);
  });
});

describe("the dashboard's queries", () => {
  const check = (queries: { expr: string }[]) => {
    const rules = queries.map(({ expr }, index) => ({ record: `query_${index}`, expr }));
    return promtool("check", "rules", { groups: [{ name: "dashboard", rules }] });
  };

  it("parse", async () => {
    expect(dashboardQueries).not.toEqual([]);
    expect(await check(dashboardQueries)).toEqual(success);
  });

  it("would be caught with a bracket missing", async () => {
    const broken = { expr: dashboardQueries[0].expr.replace(")", "") };
    expect(await check([broken])).toEqual({ code: 1, output: expect.stringContaining("parse error") });
  });
});
