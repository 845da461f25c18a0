import { wildcardProblem } from "../../spec/checks/wildcard-limit.js";
import { readPartitionName } from "../../spec/partition-names.js";
import { quote } from "../../spec/text.js";
import { HoplineError } from "../base/errors.js";
import { toError } from "../base/thrown.js";
import { BrokerError, type Declaration, replyCodes } from "../driver/driver.js";
import { isExpiredToken, isLimit } from "../driver/reply-texts.js";
import { misreadsNegativeLimit } from "../driver/version.js";
import { otherCount } from "../plan/partition-plan.js";

export const limitAdvice = "Raise that limit, or use less of it: see docs/connection.md#limits.";

/** Whether the error is that of a limit on the broker. It may pass, and yet someone should look. */
export function isOverLimit(error: HoplineError | undefined): boolean {
  return isLimit(error?.cause);
}

/** The broker would accept the declaration, and then delete messages. */
export function checkDeliveryLimit(declaration: Declaration, version: string | undefined): void {
  const limit = declaration.arguments?.["x-delivery-limit"];
  if (declaration.kind !== "queue" || !(Number(limit) < 0) || !misreadsNegativeLimit(version)) return;
  const danger = `With x-delivery-limit ${limit}, RabbitMQ ${version} deletes a message the first time that it comes back`;
  const message = `Queue ${quote(declaration.name)} is not declared. ${danger}. Pass a large number, such as 100000.`;
  throw new HoplineError("INVALID_OPTION", message);
}

/** Turns the broker's refusal of a declaration into an error that names the thing, the cause and the way out. */
export function explainDeclareFailure(
  thrown: unknown,
  declaration: Declaration,
  declarations: readonly Declaration[],
): HoplineError {
  if (declaration.kind === "binding") {
    const { source, to, destination } = declaration;
    const isOurs = (name: string): boolean =>
      declarations.some((other) => other.kind !== "binding" && other.name === name);
    const action = `bind ${to} ${quote(destination)} to exchange ${quote(source)}`;
    // The broker cuts its text at 255 bytes, so only the beginning is sure to be there.
    const hasTooManyWildcards = thrown instanceof BrokerError && thrown.message.includes("Topic binding key '");
    const problem = hasTooManyWildcards ? wildcardProblem(declaration.key) : undefined;
    if (problem) {
      const message = `Cannot ${action}: ${problem.message}. ${problem.fix}`;
      return new HoplineError("TOPOLOGY_CONFLICT", message, { cause: thrown });
    }
    return explainFailure(thrown, action, isOurs(source) && isOurs(destination));
  }
  const conflict = thrown instanceof BrokerError && explainConflict(thrown, declaration);
  return conflict || explainFailure(thrown, `declare ${declaration.kind} ${quote(declaration.name)}`, true);
}

/**
 * @param action What failed, as it reads after "Cannot".
 * @param declared Whether we declare what the action needs. If so, its absence is passing: a node is starting.
 */
export function explainFailure(thrown: unknown, action: string, declared: boolean): HoplineError {
  if (thrown instanceof HoplineError) return thrown;
  const cause = toError(thrown);
  const failure = `Cannot ${action}: ${cause.message}.`;
  if (isLimit(cause)) return new HoplineError("UNAVAILABLE", `${failure} ${limitAdvice}`, { cause });
  // The next connection logs in afresh.
  switch (cause instanceof BrokerError && !isExpiredToken(cause) && cause.replyCode) {
    case replyCodes.accessRefused: {
      const orElse = /^(?:declare|bind) /.test(action) ? ", or pass declare: false if operators own the topology" : "";
      const advice = `Grant the user the permissions in docs/permissions.md${orElse}.`;
      return new HoplineError("ACCESS_DENIED", `${failure} ${advice}`, { cause });
    }
    case replyCodes.notFound: {
      const advice = declared ? "" : " Create it first: start the service that owns it, or run its declare().";
      return new HoplineError("TOPOLOGY_MISSING", failure + advice, { cause, retryable: declared });
    }
    case replyCodes.preconditionFailed:
      return new HoplineError("TOPOLOGY_CONFLICT", `${failure} Change the options that ask for it.`, { cause });
    default:
      return new HoplineError("UNAVAILABLE", failure, { cause });
  }
}

function explainConflict(
  cause: BrokerError,
  declaration: Exclude<Declaration, { kind: "binding" }>,
): HoplineError | undefined {
  const argument = /inequivalent arg '([^']+)'/.exec(cause.message)?.[1];
  if (argument === undefined) return undefined;
  const counted = readPartitionName(String(declaration.arguments?.["alternate-exchange"]));
  if (counted?.kind === "replica-exchange") return otherCount(counted.queue, counted.count, undefined, cause);
  // The broker cuts its text at 255 bytes, so with a long name its own value may be missing.
  const current = /but current is (?:(none)|(?:the value )?'(.*?)'(?: of type '\w+')?)$/s.exec(cause.message);
  const exists = current?.[1]
    ? `without ${argument}`
    : `with ${current ? `${argument} ${quote(current[2])}` : `another ${argument}`}`;
  const wanted =
    argument === "type" && declaration.kind === "exchange" ? declaration.type : declaration.arguments?.[argument];
  const ours =
    argument === "durable" ? "true" : argument === "auto_delete" ? "false" : (JSON.stringify(wanted) ?? "none");
  const advice = declaration.external
    ? "Describe it as it is, or give it declare: false"
    : declaration.kind === "queue" && argument.startsWith("x-")
      ? `Pass queue: { arguments: { ${quote(argument)}: ${current?.[1] ? "undefined" : "<its value>"} } } to keep it`
      : "Pass declare: false to use it as it is";
  const page = declaration.external ? "docs/existing-systems.md" : "docs/migrating.md";
  const thing = `${declaration.kind === "queue" ? "Queue" : "Exchange"} ${quote(declaration.name)}`;
  const message = `${thing} exists ${exists}, but this service declares ${ours}. ${advice}, or see ${page}.`;
  return new HoplineError("TOPOLOGY_CONFLICT", message, { cause });
}
