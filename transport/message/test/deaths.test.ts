import fc from "fast-check";
import { expect, it } from "vitest";
import { afterDeath, brokerHeaders, carriedHeaders, deathsOf, withWholeHistory } from "../deaths.js";

const seed = 16;
const origin = { "hopline-key": "k" };
const deathIn = (queue: string, reason: string) => ({ queue, reason, exchange: "x", "routing-keys": ["k"], time: 1 });

it.for([true, false])("counts every death once, under a broker that counts on from a copy: %s", (countsOn) => {
  const step = fc.constantFrom("reject", "retry", "a", "b");
  const journey = fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
    let [headers, known, expected] = [{}, [], []];
    for (const step of steps) {
      if (step === "retry") {
        [headers, known] = [{ ...origin, ...carriedHeaders(deathsOf(headers)) }, []];
      } else if (step === "reject") {
        const deaths = afterDeath(deathsOf(headers), deathIn("own", "rejected"));
        headers = { ...origin, ...carriedHeaders(deaths), ...brokerHeaders(deaths, Number) };
        known = countsOn ? deaths : [];
        expected = afterDeath(expected, deathIn("own", "rejected"));
      } else if (expected.length > 0) {
        known = afterDeath(known, deathIn(step, "expired"));
        headers = { ...headers, ...brokerHeaders(known, Number) };
        expected = afterDeath(expected, deathIn(step, "expired"));
      }
      expect(withWholeHistory(headers)["x-death"]).toEqual(brokerHeaders(expected, Number)["x-death"]);
    }
  });
  fc.assert(journey, { seed });
});

it("takes no history from headers that were passed on to a new message", () => {
  expect(deathsOf(carriedHeaders(afterDeath([], deathIn("own", "rejected"))))).toEqual([]);
});

it("reads whatever another client has written", () => {
  const anything = fc.property(fc.anything(), fc.json(), (listed, carried) => {
    expect(() => brokerHeaders(deathsOf({ ...origin, "x-death": listed, "hopline-deaths": carried }))).not.toThrow();
  });
  fc.assert(anything, { seed });
});
