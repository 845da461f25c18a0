import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { SlowestFirst } from "./test/slowest-first.js";

const { exports } = JSON.parse(readFileSync(new URL("package.json", import.meta.url), "utf8"));

// Tests import the entry points by their public names, and get the source behind them.
const alias = Object.entries<{ default?: string }>(exports).flatMap(([entry, target]) =>
  target.default
    ? {
        find: new RegExp(`^hopline${entry.slice(1)}$`),
        replacement: fileURLToPath(new URL(target.default.replace("dist/", "").replace(/js$/, "ts"), import.meta.url)),
      }
    : [],
);

const include = ["**/test/**/*.test.ts"];
// scripts/test.mjs looks for gomessaging's test data, and says so when these files are left out.
const exclude = ["**/node_modules", "dist", ...(process.env.GOMESSAGING_FIXTURES ? [] : ["**/*.fixtures.test.ts"])];
// These register an OpenTelemetry SDK, fake timers or reload modules. The others share workers, and load the source once.
const changeGlobals = [
  "cli/live/test/reading.test.ts",
  "cli/test/shop.test.ts",
  "extensions/postgres/test/telemetry.test.ts",
  "transport/connection/test/secrets.test.ts",
  "transport/consume/test/ack-batcher.test.ts",
  "transport/consume/test/control.test.ts",
  "transport/base/test/errors.test.ts",
  "transport/request/test/tracing.test.ts",
  "transport/telemetry/test/*.test.ts",
  "transport/testing/test/time.test.ts",
  "transport/base/test/timing.test.ts",
];

// The tests of hopline/nestjs run on the Nest of the development dependencies, and again on each older one in test/nest.
const nestTests = ["extensions/nestjs/test/*.test.ts"];
const olderNests = readdirSync(new URL("test/nest", import.meta.url)).map((version) => {
  const replacement = `${fileURLToPath(new URL(`test/nest/${version}/node_modules`, import.meta.url))}/$1`;
  return {
    extends: true as const,
    resolve: { alias: [{ find: /^(@nestjs\/.*|rxjs|class-validator|class-transformer)$/, replacement }] },
    test: { name: `nest-${version}`, include: nestTests, exclude, isolate: false, env: { NEST_VERSION: version } },
  };
});

// Tests start very many processes, and each would spend longer on reading extra certificates than on starting.
const usesTls = /^(amqps|https):/m.test(`${process.env.RABBITMQ_URL}\n${process.env.RABBITMQ_MANAGEMENT_URL}`);

export default defineConfig({
  resolve: { alias },
  test: {
    projects: [
      {
        extends: true,
        test: { name: "shared", include, exclude: [...exclude, ...changeGlobals, ...nestTests], isolate: false },
      },
      { extends: true, test: { name: "isolated", include: changeGlobals, exclude } },
      { extends: true, test: { name: "nest", include: nestTests, exclude, isolate: false } },
      ...olderNests,
    ],
    // Tests mostly wait, so two workers fit on a core. Past eight, the one broker is the limit.
    maxWorkers: Math.min(2 * availableParallelism(), 8),
    sequence: { sequencer: SlowestFirst },
    env: usesTls ? {} : { NODE_EXTRA_CA_CERTS: "" },
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
  },
});
