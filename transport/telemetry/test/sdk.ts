import { context, propagation, trace } from "@opentelemetry/api";
import { MetricReader } from "@opentelemetry/sdk-metrics";
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-node";

/** Registers OpenTelemetry's SDK for this test file, as an application would. */
export function registerSdk() {
  const exporter = new InMemorySpanExporter();
  const open = new Set<object>();
  const hooks = { fails: undefined as "onStart" | "onEnd" | undefined };
  const watcher = {
    onStart(span) {
      if (hooks.fails === "onStart") throw new Error("broken processor");
      open.add(span);
    },
    onEnd(span) {
      open.delete(span);
      if (hooks.fails === "onEnd") throw new Error("broken processor");
    },
    forceFlush: async () => {},
    shutdown: async () => {},
  };
  new NodeTracerProvider({ spanProcessors: [watcher, new SimpleSpanProcessor(exporter)] }).register();
  const spansOf = (traceId: string) =>
    exporter.getFinishedSpans().filter((span) => span.spanContext().traceId === traceId);
  return { exporter, open, hooks, spansOf };
}

/** Runs the work in a new trace, with the user in its baggage, and gives the trace's id. */
export function inTrace(user: string, work: () => Promise<unknown>) {
  const parent = propagation.setBaggage(context.active(), propagation.createBaggage({ user: { value: user } }));
  return trace.getTracer("test").startActiveSpan(user, { root: true }, parent, async (span) => {
    await work().finally(() => span.end());
    return span.spanContext().traceId;
  });
}

/** The trace and the baggage that the calling code runs in. */
export const surroundings = () => ({
  traceId: trace.getActiveSpan()?.spanContext().traceId,
  user: propagation.getActiveBaggage()?.getEntry("user")?.value,
});

/** Collects metrics only when a test asks. */
export class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}
