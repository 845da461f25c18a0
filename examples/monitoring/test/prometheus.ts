import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "../../../tck/broker/throwaway/free-port.js";
import { TetheredProcess } from "../../../tck/broker/throwaway/processes.js";
import { load, pathOf, type Query } from "./files.js";

/** A real Prometheus with the example's configuration, but in a hurry. `ports` replaces those of its targets. */
export async function startPrometheus(ports: Record<number, number>) {
  const config = { ...load("prometheus.yml"), global: { scrape_interval: "1s", evaluation_interval: "500ms" } };
  config.rule_files = config.rule_files.map(pathOf);
  const [folder, address] = [mkdtempSync(join(tmpdir(), "hopline-prometheus-")), `127.0.0.1:${await freePort()}`];
  const moved = JSON.stringify(config).replace(/localhost:(\d+)/g, (_, port) => `127.0.0.1:${ports[port]}`);
  writeFileSync(join(folder, "prometheus.yml"), moved);
  const args = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  const server = new TetheredProcess({ file: "prometheus", args, cwd: folder });

  async function ask(path: string, parameters: Record<string, string> = {}) {
    if (!server.running) throw new Error(`Prometheus has ended: ${server.output}`);
    const response = await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    const { data, error } = await response.json();
    if (error) throw new Error(`${error}: ${JSON.stringify(parameters)}`);
    return data;
  }
  const query = async (expr: string): Promise<{ metric: Record<string, string>; value: [number, string] }[]> =>
    (await ask("query", { query: expr })).result;

  return {
    query,
    /** The summary of each alert whose condition holds, whether or not it has held for long enough to fire. */
    async raised(): Promise<string[]> {
      const { alerts } = await ask("alerts");
      return alerts.map(({ labels, annotations }) => `${labels.alertname}: ${annotations.summary}`);
    },
    /** The selectors of a query that match nothing that was scraped, and the labels that their series lack. */
    async unknownIn({ expr, shown }: Query): Promise<string[]> {
      const { selectors, grouped } = namesIn(expr);
      const unknown = selectors.length > 0 ? [] : [`no metric in ${expr}`];
      for (const { selector, matched } of selectors) {
        const series = await query(selector);
        const labels = new Set(series.flatMap(({ metric }) => Object.keys(metric)));
        if (series.length === 0) unknown.push(selector);
        else unknown.push(...[...matched, ...grouped, ...shown].filter((label) => !labels.has(label)));
      }
      // A label that is not grouped by is gone from the result.
      if (grouped.length > 0) unknown.push(...shown.filter((label) => !grouped.includes(label)));
      return [...new Set(unknown)];
    },
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true });
    },
  };
}

const keywords = ["and", "or", "unless", "bool", "offset"];

/** Every word that is no function, keyword or label is taken for a metric, so that a slip here fails the test. */
function namesIn(expr: string) {
  const grouped: string[] = [];
  const rest = expr.replace(/\b(?:by|without|on|ignoring)\s*\(([^)]*)\)/g, (_, labels) => {
    grouped.push(...labels.match(/\w+/g));
    return "";
  });
  const selectors = [...rest.matchAll(/\b([a-z_]\w*)\b(?!\s*\()({(?:"[^"]*"|[^"}])*})?/gi)]
    .filter(([, name]) => !keywords.includes(name))
    .map(([selector, , matchers = ""]) => ({
      selector,
      matched: matchers.replace(/"[^"]*"/g, "").match(/\w+/g) ?? [],
    }));
  return { selectors, grouped };
}
