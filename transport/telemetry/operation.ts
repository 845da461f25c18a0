import {
  type Attributes,
  type Context,
  type Counter,
  context,
  type Histogram,
  type Span,
  SpanStatusCode,
} from "@opentelemetry/api";
import { reasonOf, stackOf } from "../base/error-chain.js";
import { HoplineError } from "../base/errors.js";
import { type Log, logThrown } from "../base/logger.js";
import { codeOf } from "../base/thrown.js";
import { type Server, serverAttributes, withPeerAttributes } from "./attributes.js";
import type { Labels } from "./labels.js";

export interface OperationNeeds {
  readonly labels: Labels;
  readonly logger: Log;
}

/** How an operation is measured. */
export interface Measures {
  readonly attributes: Attributes;
  readonly startedAt: number;
  readonly duration: Histogram;
  readonly counter: Counter;
  /** Whether it counts when it ends. A publish does only once it has been sent. */
  counts: boolean;
}

/** A span and its metrics, under way. */
export class Operation {
  readonly #needs: OperationNeeds;
  readonly #span: Span;
  readonly #active: Context;
  readonly #measures: Measures | undefined;

  constructor(needs: OperationNeeds, span: Span, active: Context, measures?: Measures) {
    this.#needs = needs;
    this.#span = span;
    this.#active = active;
    this.#measures = measures;
  }

  /** Runs the work with this operation's span and baggage active. */
  within<T>(work: () => T): T {
    return context.with(this.#active, work);
  }

  /** Names the correlation id property, where that is made after the span has begun. */
  correlate(conversationId: string): void {
    guarded(this.#needs, () => this.#span.setAttribute("messaging.message.conversation_id", conversationId));
  }

  /** The message has gone to the broker, and so counts as sent however it ends. `to` is the node, if still known. */
  sent(to: Server | undefined): void {
    if (this.#measures) this.#measures.counts = true;
    if (!to) return;
    // It may have waited for a connection, or gone to another node than the one it was meant for.
    const server = serverAttributes(to);
    if (this.#measures) Object.assign(this.#measures.attributes, server);
    guarded(this.#needs, () => this.#span.setAttributes(to.peer ? withPeerAttributes(server, to.peer) : server));
  }

  end(error?: Error): void {
    guarded(this.#needs, () => {
      const errorType = error && recordFailure(this.#span, error);
      this.#span.end();
      if (!this.#measures) return;
      const { attributes, startedAt, duration, counter, counts } = this.#measures;
      const outcome = errorType ? { ...attributes, "error.type": this.#needs.labels.errorType(errorType) } : attributes;
      duration.record((performance.now() - startedAt) / 1000, outcome);
      if (counts) counter.add(1, outcome);
    });
  }
}

/** Propagators and span processors are users' code, and no message may depend on them. */
export function guarded<T>({ logger }: OperationNeeds, work: () => T): T | undefined {
  try {
    return work();
  } catch (thrown) {
    logThrown(logger, "OpenTelemetry threw", thrown);
    return undefined;
  }
}

/** Marks the span as failed, and returns the `error.type`. */
function recordFailure(span: Span, error: Error): string {
  const type = error instanceof HoplineError ? error.code : error.constructor?.name || "_OTHER";
  span.setAttribute("error.type", type);
  span.setStatus({ code: SpanStatusCode.ERROR, message: reasonOf(error) });
  try {
    span.recordException({ name: error.name, code: codeOf(error), message: error.message, stack: stackOf(error) });
  } catch {
    // Its name cannot be read. The span must end all the same.
  }
  return type;
}
