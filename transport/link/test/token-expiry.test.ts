import fc from "fast-check";
import { expect, it } from "vitest";
import { expiryOf, renewalWaitMs, timeLeftMs } from "../token-expiry.js";

const seeded = { seed: 7 };
const jwt = (claims: unknown) => `e30.${Buffer.from(JSON.stringify(claims) ?? "").toString("base64url")}.x`;

it("reads a JWT's expiry, unless one is stated", () => {
  expect(expiryOf(jwt({ exp: 100, iat: 40 }), undefined)).toEqual({ at: 100_000, lifetimeMs: 60_000 });
  expect(expiryOf(jwt({ exp: 100 }), new Date(5))).toEqual({ at: 5 });
  expect(expiryOf("opaque", 5)).toEqual({ at: 5 });
  expect(["a.b.c", "guest", jwt({ exp: "100" })].map((each) => expiryOf(each, "soon"))).toEqual(
    Array(3).fill(undefined),
  );
});

it("finds a date that can be printed, or none, in anything", () => {
  const claim = fc.oneof(fc.double(), fc.jsonValue());
  const password = fc.oneof(fc.string(), fc.jsonValue().map(jwt), fc.record({ exp: claim, iat: claim }).map(jwt));
  const property = fc.property(password, fc.anything({ withDate: true }), (text, stated) => {
    const expiry = expiryOf(text, stated) ?? { at: 0, lifetimeMs: undefined };
    expect(() => new Date(expiry.at).toISOString()).not.toThrow();
    expect(timeLeftMs(expiry, 1e12)).toBeGreaterThan(0);
  });
  fc.assert(property, seeded);
});

it("renews a new token within half of its life, however far our clock is off", () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 1e6 }),
    fc.integer({ min: -1e10, max: 1e10 }),
    (life, skewMs) => {
      const leftMs = timeLeftMs(expiryOf(jwt({ iat: 1e9, exp: 1e9 + life }), undefined), 1e12 + skewMs);
      expect(renewalWaitMs(leftMs, 0)).toBeLessThanOrEqual(life * 500);
    },
  );
  fc.assert(property, seeded);
});

it("never asks without a pause, nor waits beyond ten minutes", () => {
  const property = fc.property(fc.double({ noNaN: true }), fc.nat(), (leftMs, overdue) => {
    expect(renewalWaitMs(leftMs, overdue)).toSatisfy((ms) => ms >= 250 && ms <= 600_000);
  });
  fc.assert(property, seeded);
});
