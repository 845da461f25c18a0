import type { Consumer } from "hopline";
import type { Lifecycle } from "./lifecycle.js";

/** A provider that gives the `Consumer` behind a decorated method, to pause, resume or listen to. */
export class HoplineConsumers {
  readonly #lifecycle: Pick<Lifecycle, "handlers">;

  /** @internal */
  constructor(lifecycle: Pick<Lifecycle, "handlers">) {
    this.#lifecycle = lifecycle;
  }

  /**
   * The consumers of a class, or of one of its methods: one for each queue, which other handlers may share. There are
   * none before `onModuleInit`, nor for what the option `consumers` has left out.
   */
  of<Instance extends object>(type: abstract new (...args: never[]) => Instance, method?: keyof Instance): Consumer[] {
    const matching = this.#lifecycle.handlers.filter(
      ({ prototype, mark }) => Object.create(prototype) instanceof type && (method ?? mark.method) === mark.method,
    );
    return [...new Set(matching.map(({ consumer }) => consumer))];
  }
}
