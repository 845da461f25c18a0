import { MessageChannel } from "node:worker_threads";
import { Chain } from "../../base/chain.js";

/*
 * Turns of the event loop, in place of a socket's. They come from a message port, because test runners fake every
 * timer, and because promises alone would let two services that answer each other starve all other work.
 */

const callbacks = new Chain<() => void>();
let ports: MessageChannel | undefined;
let holds = 0;

/** Calls back in a turn of its own, after those that were asked for before, and after all that those set going. */
export function inTurn(callback: () => void): void {
  callbacks.push(callback);
  open().port2.postMessage(undefined);
}

/** Keeps the process alive until the returned function is called, once. */
export function holdProcess(): () => void {
  holds++;
  open();
  return () => {
    holds--;
    closeIfUnused();
  };
}

function open(): MessageChannel {
  if (ports) return ports;
  ports = new MessageChannel();
  ports.port1.on("message", runNext);
  return ports;
}

function runNext(): void {
  const callback = callbacks.first;
  callbacks.shift();
  try {
    callback?.();
  } finally {
    closeIfUnused();
  }
}

function closeIfUnused(): void {
  if (holds > 0 || callbacks.size > 0) return;
  ports?.port1.close();
  ports = undefined;
}
