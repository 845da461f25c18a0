/** What {@link acknowledge} returns. */
export interface Acknowledgement {
  readonly result: unknown;
}

const made = new WeakSet<Acknowledgement>();

/**
 * Return this from an exception filter to count a failed message as handled. A request is answered with `result`.
 * Whatever else a filter returns leaves the message failed. A filter that throws fails it with that error, unless that
 * is a `TypeError`.
 */
export function acknowledge(result?: unknown): Acknowledgement {
  const acknowledgement = { result };
  made.add(acknowledgement);
  return acknowledgement;
}

export function isAcknowledgement(value: unknown): value is Acknowledgement {
  return made.has(value as Acknowledgement);
}
