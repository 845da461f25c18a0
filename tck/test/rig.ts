import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { brokerFromEnv, type KitOptions, type KitReport, ManagementApi, runKit, textReport } from "hopline/tck";
import { onTestFinished } from "vitest";

export const inRepository = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const plainAdapter = inRepository("tck/test/adapters/main.mjs");

/** Long enough for a delivery on a machine that runs the rest of the suite as well. */
export const PATIENT_MS = 15_000;

export function runPlain(options: Partial<KitOptions> = {}, ...faults: string[]) {
  const args = [plainAdapter, ...faults];
  return runKit({ adapter: process.execPath, args, broker: brokerFromEnv(), waitMs: PATIENT_MS, ...options });
}

/** Empty if every scenario passed, and otherwise the report as a person would read it. */
export function shortfall(report: KitReport) {
  return report.counts.passed === report.scenarios.length ? "" : textReport(report);
}

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "hopline-kit-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function temporaryFile(content: string | Buffer, mode = 0o644) {
  const path = join(temporaryFolder(), "file");
  writeFileSync(path, content, { mode });
  return path;
}

export const shellAdapter = (script: string) => temporaryFile(`#!/bin/sh\n${script}\n`, 0o755);

export async function vhostExists(name: string) {
  const vhosts = await new ManagementApi(brokerFromEnv().managementUrl).get<{ name: string }[]>("vhosts?columns=name");
  return vhosts.some((vhost) => vhost.name === name);
}
