import { serviceRequestExchangeName, serviceResponseExchangeName } from "../../../spec/index.js";
import { OUTCOME, PASSED_ON, RELAYED, SCRIPTED } from "../../runner/excuses.js";
import { expectEqual, expectFields, field, Mismatch, refusalOf } from "../../runner/failures.js";
import type { Stage } from "../../runner/stage.js";
import type { RawMessage, Route, Tap } from "../../runner/witness.js";
import { REQUEST_KEY, requester, responder, responseConsumer } from "../cast.js";
import type { Scenario } from "../scenario.js";

const SHORT_TIMEOUT_MS = 700;

function requests(stage: Stage): Route {
  return { exchange: serviceRequestExchangeName(stage.name("pricing")), key: REQUEST_KEY };
}

function firstIn(stage: Stage, tap: Tap, place: string): Promise<RawMessage> {
  return stage.eventually(() => {
    if (tap.messages[0]) return tap.messages[0];
    throw new Mismatch(place, "a message", "nothing", SCRIPTED);
  });
}

/** Calls the responder as a plain AMQP client would, and returns the reply. */
async function call(stage: Stage, payload: object): Promise<RawMessage> {
  const replies = await stage.witness.tap();
  const correlationId = stage.dice.hex(16);
  await stage.witness.send(requests(stage), payload, { replyTo: replies.queue, correlationId });
  const reply = await firstIn(stage, replies, "replies in the reply-to queue");
  await stage.check(() => expectFields("the properties of the reply", { correlationId }, reply.properties));
  return reply;
}

export const requestScenarios: Scenario[] = [
  {
    name: "handler's result",
    requirement: "4.9",
    needs: ["handlers"],
    async run(stage) {
      const pricing = await stage.start("pricing", [responder({ handler: { echo: true } })]);
      // The caller is the transport's own, since gomessaging's specification does not say how a request names it.
      const counter = await stage.start("counter", [requester("pricing"), responseConsumer("pricing")]);
      const exchange = serviceResponseExchangeName(pricing.name);
      const responses = await stage.witness.tap({ exchange, key: "" });
      const payload = stage.mark();
      await counter.publish(REQUEST_KEY, payload);
      await stage.handled(pricing, payload);
      const response = await firstIn(stage, responses, `responses on ${exchange}`);
      await stage.check(
        () => expectEqual("the payload of the response", { echo: payload }, response.payload),
        SCRIPTED,
      );
      const expected = { routingKey: REQUEST_KEY, source: pricing.name };
      const actual = { routingKey: response.routingKey, source: response.headers["cloudEvents:source"] };
      await stage.check(() => expectEqual("the response", expected, actual));
      await stage.delivered(counter, ({ length }) => expectEqual(`responses handled by ${counter.name}`, 1, length));
    },
  },
  {
    name: "awaited request",
    requirement: "4.10",
    needs: ["requests"],
    async run(stage) {
      const counter = await stage.start("counter", [requester("pricing")]);
      const tap = await stage.witness.tap(requests(stage));
      const [question, answer] = [stage.mark(), stage.mark({ cents: 495 })];
      const respond = async (): Promise<void> => {
        const { replyTo, correlationId } = (await stage.seen(tap, question)).properties;
        if (!replyTo || !correlationId) {
          throw new Mismatch("the properties of the request", "a replyTo and a correlationId", {
            replyTo,
            correlationId,
          });
        }
        const back = { exchange: "", key: replyTo };
        await stage.witness.send(back, stage.mark({ meantFor: "another call" }), { correlationId: stage.dice.hex(16) });
        await stage.witness.send(back, answer, { correlationId });
      };
      const [reply] = await Promise.all([counter.request(REQUEST_KEY, question, stage.recoveryMs), respond()]);
      // Only the transport can have taken the reply to another call.
      const excuse = field(reply, "meantFor") ? undefined : RELAYED;
      await stage.check(() => expectEqual("the reply that the caller got", answer, reply), excuse);
    },
  },
  {
    name: "unanswered request",
    requirement: "4.11",
    needs: ["requests"],
    async run(stage) {
      const counter = await stage.start("counter", [requester("pricing")]);
      const tap = await stage.witness.tap(requests(stage));
      const question = stage.mark();
      const began = performance.now();
      const refusal = await refusalOf(counter.request(REQUEST_KEY, question, SHORT_TIMEOUT_MS));
      const tookMs = Math.round(performance.now() - began);
      if (!refusal || tookMs < SHORT_TIMEOUT_MS * 0.9 || tookMs > SHORT_TIMEOUT_MS + stage.waitMs) {
        const actual = `${refusal?.actual ?? "a result"}, after ${tookMs} ms`;
        const expected = `an error after ${SHORT_TIMEOUT_MS} ms`;
        stage.note(new Mismatch("a request that nobody answers", expected, actual), refusal ? PASSED_ON : OUTCOME);
      }
      const { expiration } = (await stage.seen(tap, question)).properties;
      if (!(Number(expiration) > 0 && Number(expiration) <= SHORT_TIMEOUT_MS)) {
        const expected = `at most its timeout, ${SHORT_TIMEOUT_MS}`;
        stage.note(
          new Mismatch("the expiration of the request", expected, expiration),
          expiration ? PASSED_ON : undefined,
        );
      }
    },
  },
  {
    name: "reply-to",
    requirement: "4.12",
    needs: ["handlers", "requests"],
    async run(stage) {
      await stage.start("pricing", [responder({ handler: { echo: true } })]);
      const payload = stage.mark();
      const reply = await call(stage, payload);
      await stage.check(() => expectEqual("the payload of the reply", { echo: payload }, reply.payload), SCRIPTED);
    },
  },
  {
    name: "failing responder",
    requirement: "4.13",
    needs: ["handlers", "requests"],
    async run(stage) {
      const pricing = await stage.start("pricing", [responder({ handler: { failures: "always" } })]);
      await stage.check(async () => {
        const { payload, headers } = await call(stage, stage.mark());
        if (headers["hopline-failed"] && typeof field(field(payload, "error"), "message") === "string") return;
        throw new Mismatch("the reply", 'the header hopline-failed and { "error": { "message" } }', {
          headers,
          payload,
        });
      }, SCRIPTED);
      await stage.pause();
      expectEqual("runs of the handler", 1, (await pricing.received()).length);
    },
  },
];
