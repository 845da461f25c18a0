/*
 * Jest's fake timers replace `queueMicrotask` and `process.nextTick`, and a consumer that used those would never attach
 * or acknowledge in a user's test.
 */

const resolved = Promise.resolve();

/** Calls back once the running code has returned. The callback must not throw. */
export function soon(callback: () => void): void {
  void resolved.then(callback);
}

/** Calls back when the promises of this turn of the event loop have run, or else just soon. */
export function atEndOfTurn(callback: () => void): void {
  // Fake timers mark what they replace with a `clock` property.
  if ("clock" in process.nextTick) soon(callback);
  else process.nextTick(callback);
}
