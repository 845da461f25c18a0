import { quote } from "../../spec/text.js";
import { type PayloadIssue, PermanentError } from "../base/errors.js";
import { andThen, type Eventually } from "../base/eventually.js";
import { truncate } from "../base/thrown.js";
import type { StandardSchema } from "./standard-schema.js";

const issuesInMessage = 20;

/**
 * The schema's output for a value as it travels, or an `INVALID_PAYLOAD` error with the path of each problem.
 */
export function applySchema(
  schema: StandardSchema,
  value: unknown,
  what: "payload" | "result",
  routingKey: string,
): Eventually<unknown> {
  return andThen(schema["~standard"].validate(value), (result) => {
    if (!result.issues) return result.value;
    const issues = result.issues.map(({ message, path = [] }): PayloadIssue => {
      const keys = Array.from(path, (step) => (typeof step === "object" ? step.key : step));
      return { message, path: keys.map((key) => (typeof key === "number" ? key : String(key))) };
    });
    const listed = issues
      .slice(0, issuesInMessage)
      .map(({ path, message }) => `${path.join(".") || "(root)"}: ${truncate(message, 200)}`);
    if (issues.length > issuesInMessage) listed.push(`and ${issues.length - issuesInMessage} more`);
    const message = `The ${what} of ${quote(routingKey)}, as it reads once decoded, breaks its contract. ${listed.join("; ")}`;
    throw new PermanentError(message, { code: "INVALID_PAYLOAD", reason: "invalid-payload", issues });
  });
}
