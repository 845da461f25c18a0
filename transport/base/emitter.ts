import { checkFunction } from "./input.js";
import { type Log, shield } from "./logger.js";
import { unknownName } from "./option-names.js";

type Listener<T> = (event: T) => void;

/** The sending half of an {@link Emitter}. */
export interface Emits<Events> {
  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void;
}

/** Typed events. Nothing throws for want of a listener, and nothing that a listener throws comes back. */
export class Emitter<Events> {
  readonly #listeners: { [Name in keyof Events]?: Map<Listener<Events[Name]>, Listener<Events[Name]>> } =
    Object.create(null);
  readonly #logger: Log;
  readonly #names: readonly string[];

  constructor(logger: Log, names: readonly (keyof Events & string)[]) {
    this.#names = names;
    this.#logger = logger;
  }

  on<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): void {
    if (!this.#names.includes(String(name))) throw unknownName("There is no event", String(name), this.#names);
    const what = `The listener for ${String(name)}`;
    this.#listeners[name] ??= new Map();
    this.#listeners[name].set(listener, shield(what, checkFunction(what, listener), this.#logger));
  }

  off<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): void {
    this.#listeners[name]?.delete(listener);
  }

  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void {
    for (const listener of [...(this.#listeners[name]?.values() ?? [])]) listener(event);
  }
}
