import { execFile } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";

export const pathOf = (name: string) => fileURLToPath(new URL(`../${name}`, import.meta.url));
export const load = (name: string) => parse(readFileSync(pathOf(name), "utf8"));

export const alerts = load("alerts.yml").groups.flatMap(({ rules }) => rules);

/** A PromQL expression, and the labels that its alert's text or its panel's legend takes from the result. */
export type Query = { title: string; expr: string; shown: string[] };

const captured = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, name]) => name);

export const alertQueries: Query[] = alerts.map(({ alert, expr, annotations }) => ({
  title: alert,
  expr,
  shown: captured(JSON.stringify(annotations), /\$labels\.(\w+)/g),
}));

const { panels, templating } = JSON.parse(readFileSync(pathOf("dashboard.json"), "utf8"));
const variables = templating.list.filter(({ type }) => type === "query");
const values = {
  __rate_interval: "1m",
  ...Object.fromEntries(variables.map(({ name, allValue }) => [name, allValue])),
};

/** As Grafana sends them while each variable is set to All. */
export const dashboardQueries: Query[] = [
  ...panels.flatMap(({ title, targets = [] }) =>
    targets.map(({ expr, legendFormat = "" }) => ({
      title,
      expr: expr.replace(/\$(\w+)/g, (_, name) => values[name] ?? fail(`"${title}" uses the unknown $${name}.`)),
      shown: captured(legendFormat, /{{\s*(\w+)\s*}}/g),
    })),
  ),
  ...variables.map(({ name, query }) => {
    const [, expr, label] = /^label_values\((.+), (\w+)\)$/.exec(query);
    return { title: `$${name}`, expr, shown: [label] };
  }),
];

function fail(message: string): never {
  throw new Error(message);
}

/** Runs promtool. An argument that is an object stands for a file that holds it. */
export async function promtool(...args: (string | object)[]) {
  const folder = mkdtempSync(join(tmpdir(), "hopline-promtool-"));
  const words = args.map((each, index) => {
    if (typeof each === "string") return each;
    writeFileSync(join(folder, `${index}.yml`), JSON.stringify(each));
    return `${index}.yml`;
  });
  const result = await new Promise<{ code: unknown; output: string }>((resolve) =>
    execFile("promtool", words, { cwd: folder }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, output: stdout + stderr }),
    ),
  );
  rmSync(folder, { recursive: true });
  return result;
}
