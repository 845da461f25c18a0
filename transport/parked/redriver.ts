import type { Headers } from "../../spec/index.js";
import { quote } from "../../spec/text.js";
import { type Deferred, deferred } from "../base/deferred.js";
import { HoplineError } from "../base/errors.js";
import type { BrokerError, Channel, Confirmation, Publication } from "../driver/driver.js";
import type { BrokerSettings } from "../link/broker-settings.js";
import { inspectQueue } from "../link/inspect-queue.js";
import type { Session } from "../link/session.js";
import { type CopyForm, sendFitting } from "../message/copy.js";
import { originHeaders, ourHeaders } from "../message/our-headers.js";
import type { Prerequisites } from "../plan/declarations.js";
import { DelayLadder } from "../plan/delay-ladder.js";
import { explainConfirmation } from "../publish/answers.js";
import { checkPublishing, noConfirm } from "./check-publishing.js";
import type { OperatorSession } from "./operator-session.js";
import type { ParkedMessage } from "./options.js";
import type { MatchedMessage, ParkedAction } from "./scan.js";

/** Sends parked messages back to their queues, and removes each once its copy is confirmed. */
export class Redriver implements ParkedAction {
  /** Also the most that a lost connection can leave in both queues. */
  readonly width = 100;
  readonly #publishing: OperatorSession;
  readonly #session: Session;
  readonly #ladder: DelayLadder;
  readonly #declares: boolean;
  /** The queues to which orphans cannot go back. */
  readonly #gone = new Set<string>([""]);
  /** Without declaring, the first message for each queue goes ahead, and shows whether there is a way. */
  readonly #trials = new Map<string, Promise<boolean>>();
  readonly #answers = new Set<Deferred<Confirmation>>();
  #channel: Promise<Channel> | undefined;
  #loss: BrokerError | undefined;

  /** Resolves once the broker takes messages. A copy sent during an alarm might arrive after its run has ended. */
  static async on(publishing: OperatorSession, settings: BrokerSettings): Promise<Redriver> {
    await checkPublishing(publishing);
    return new Redriver(publishing, await publishing.open(), settings);
  }

  private constructor(publishing: OperatorSession, session: Session, { delayPrefix, declare }: BrokerSettings) {
    this.#publishing = publishing;
    this.#session = session;
    this.#ladder = new DelayLadder(delayPrefix);
    this.#declares = declare;
  }

  apply(match: MatchedMessage): Promise<boolean> {
    return this.#publishing.wait(this.#redriveInTurn(match), noConfirm);
  }

  async #redriveInTurn(match: MatchedMessage): Promise<boolean> {
    const { queue } = match.message;
    if (this.#declares || this.#trials.has(queue)) {
      await this.#trials.get(queue);
      return this.#redrive(match);
    }
    // One at a time, or one queue's new orphan would be taken for another's.
    const trial = Promise.allSettled(this.#trials.values()).then(() => this.#tryWay(match));
    this.#trials.set(queue, trial);
    return trial;
  }

  /** The broker confirms a message that finds no binding, since the orphans take it. Only their number tells. */
  async #tryWay(match: MatchedMessage): Promise<boolean> {
    const { queue, reason } = match.message;
    const { orphans } = this.#ladder;
    const count = async (): Promise<number> =>
      (await inspectQueue(this.#session, orphans).catch(() => undefined))?.messages ?? Number.NaN;
    const before = await count();
    if (!(await this.#redrive(match))) return false;
    if (!((await count()) > before)) return true;
    this.#gone.add(queue);
    if (reason === "orphaned") return false;
    const what = `A message for queue ${quote(queue)} went to ${quote(orphans)}, and the others stay parked.`;
    const advice = "Bind the queue to the delay ladder, as its service's declare() does, and redrive both.";
    throw new HoplineError("TOPOLOGY_MISSING", `${what} ${advice}`);
  }

  async #redrive({ message, delivery, remove }: MatchedMessage): Promise<boolean> {
    const { queue, routingKey } = message;
    if (this.#gone.has(queue)) return false;
    const { exchange, headers, prerequisites } = this.#ladder.routingFor(0, { kind: "queue", name: queue });
    if (!(await this.#opensWay(message, prerequisites))) return false;

    const origin = originHeaders(message);
    const mark = { [ourHeaders.redrives]: message.redrives + 1, [ourHeaders.redrivenAt]: new Date().toISOString() };
    const byLadder = (more: Headers): CopyForm => [
      { exchange, routingKey },
      { ...origin, ...headers, ...more },
    ];
    // The default exchange is for a message whose own headers fill the frame: it needs none, but replaces the key.
    const direct: CopyForm = [{ exchange: "", routingKey: queue }, origin];
    await sendFitting(delivery, [byLadder(mark), byLadder({}), direct], (copy) => this.#send(message, copy));
    remove();
    return true;
  }

  async #opensWay({ queue, reason }: ParkedMessage, { groups }: Prerequisites): Promise<boolean> {
    try {
      for (const group of this.#declares ? groups : []) await this.#session.declarer.ensure(group);
      return true;
    } catch (thrown) {
      if (reason !== "orphaned" || (thrown as HoplineError).code !== "TOPOLOGY_MISSING") throw thrown;
      this.#gone.add(queue);
      return false;
    }
  }

  async #send(message: ParkedMessage, copy: Publication): Promise<void> {
    this.#channel ??= this.#session.connection.openChannel({ confirms: true, onLost: (error) => this.#lose(error) });
    const channel = await this.#channel;
    if (this.#loss) throw this.#loss;
    const answer = deferred<Confirmation>();
    channel.publish(copy, answer.resolve);
    this.#answers.add(answer);
    const confirmation = await answer.promise;
    this.#answers.delete(answer);
    const refusal = explainConfirmation(confirmation, message, `queue ${quote(message.queue)}`);
    if (refusal) throw refusal;
  }

  #lose(error: BrokerError): void {
    this.#loss = error;
    for (const answer of this.#answers) answer.reject(error);
  }
}
