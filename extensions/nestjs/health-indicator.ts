import type { ModulesContainer } from "@nestjs/core";
import type { ConnectionStatus, ConsumerStatus, Health } from "hopline";
import { membersOf } from "./internals.js";
import type { Lifecycle } from "./lifecycle.js";
import type { OnConnection } from "./options.js";
import { connectionNamed } from "./registration.js";

/** One connection in a health check. */
export interface ConnectionReport {
  readonly status: ConnectionStatus;
  /** Why it is not ready, if that is known. */
  readonly error?: string;
  /** By queue. */
  readonly consumers: Readonly<Record<string, ConsumerStatus>>;
}

/** What Terminus takes from an indicator. The connections are listed by name. */
export type HoplineHealthResult<Key extends string> = Record<
  Key,
  { status: "up" | "down"; connections: Record<string, ConnectionReport> }
>;

/**
 * A provider for the health checks of `@nestjs/terminus` 10, 11 and 12. It asks the broker nothing. Its result names
 * each queue and any error, so keep the route private.
 */
export class HoplineHealthIndicator {
  readonly #lifecycle: Pick<Lifecycle, "connections">;
  readonly #mustThrow: boolean;

  /** @internal */
  constructor(lifecycle: Pick<Lifecycle, "connections">, modules: ModulesContainer) {
    const names = membersOf(modules, ["providers"]).map(({ wrapper }) => wrapper.name);
    this.#lifecycle = lifecycle;
    // Terminus 10 takes whatever is returned for healthy, and Terminus 12 takes whatever is thrown for a bug.
    this.#mustThrow = names.includes("HealthCheckService") && !names.includes("HealthIndicatorService");
  }

  /**
   * For a readiness probe. It is up while every connection is ready, or the one that is named. It is down before the
   * consumers have started, and from the shutdown on.
   */
  async isReady<const Key extends string>(key: Key, options: OnConnection = {}): Promise<HoplineHealthResult<Key>> {
    return this.#report(key, options, ({ ready }) => ready);
  }

  /**
   * For a liveness probe. It is down only once a connection, or the one that is named, has given up for good, since a
   * restart mends no broker.
   */
  async isAlive<const Key extends string>(key: Key, options: OnConnection = {}): Promise<HoplineHealthResult<Key>> {
    return this.#report(key, options, ({ status }) => status !== "failed");
  }

  #report<Key extends string>(
    key: Key,
    { connection }: OnConnection,
    isUp: (health: Health) => boolean,
  ): HoplineHealthResult<Key> {
    const all = this.#lifecycle.connections;
    const chosen = connection === undefined ? all : [connectionNamed(all, connection)];
    const healths = chosen.map((each) => [each.name, each.health()] as const);
    const status = healths.every(([, health]) => isUp(health)) ? "up" : "down";
    const connections = Object.fromEntries(healths.map(([name, health]) => [name, reportOf(health)]));
    const result = { [key]: { status, connections } } as HoplineHealthResult<Key>;
    if (status === "up" || !this.#mustThrow) return result;
    throw Object.assign(new Error(`${key} is down`), { isHealthCheckError: true, causes: result });
  }
}

function reportOf({ status, error, consumers }: Health): ConnectionReport {
  const cause = error ?? consumers.find((consumer) => consumer.error)?.error;
  return {
    status,
    ...(cause && { error: cause.message }),
    consumers: Object.fromEntries(consumers.map((consumer) => [consumer.queue, consumer.status])),
  };
}
