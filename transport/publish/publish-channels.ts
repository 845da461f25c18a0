import { inspect } from "node:util";
import { entryOf } from "../../spec/maps.js";
import type { Watchdog } from "../link/watchdog.js";
import type { Declarations } from "../plan/declarations.js";
import { type Destination, nameOf } from "../plan/patterns.js";
import { PublishChannel, type PublishChannelNeeds, type ReplyListener } from "./publish-channel.js";

export interface PublishChannelsNeeds extends PublishChannelNeeds {
  readonly watchdog: Pick<Watchdog, "add" | "review">;
}

/** The publish channels of one connection. A channel costs nothing until it is used. */
export class PublishChannels {
  readonly #needs: PublishChannelsNeeds;
  readonly #shared = new Map<string, PublishChannel>();

  constructor(needs: PublishChannelsNeeds) {
    this.#needs = needs;
  }

  /** @param name Its destination, as that reads in an error. */
  named(name: string): PublishChannel {
    return entryOf(this.#shared, name, () => this.create(name, []));
  }

  /** Two descriptions of one external place get a channel each, so that both are declared. */
  to(destination: Destination): PublishChannel {
    const { endpoint, declarations } = destination;
    const name = nameOf(destination);
    const key = endpoint.external ? `${name} ${inspect(declarations, { depth: null, sorted: true })}` : name;
    return entryOf(this.#shared, key, () => this.create(name, declarations));
  }

  /** A channel that nobody shares. It goes on whenever the broker is back, and is reported if it does not. */
  create(name: string, declarations: Declarations, replies?: ReplyListener): PublishChannel {
    const channel = new PublishChannel(this.#needs, name, declarations, replies);
    this.#needs.link.watch(() => channel.pump());
    this.#needs.watchdog.add(channel);
    return channel;
  }
}
