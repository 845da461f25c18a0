import { type Decimal, decimalOf, isMultiple, leastCommonMultiple, times } from "../schema/decimal.js";
import { type Demands, doubtful, type Example, excludedBy, ofKind, rangeOf, type Tools } from "./demands.js";

/** Where no step is demanded, these are tried, so that an example is as round as it can be. */
const roundSteps = [1, 0.5, ...Array.from({ length: 15 }, (_, digits) => Number(`1e-${digits + 1}`))].map(decimalOf);

/** A number that meets the demands, as near to zero as may be. */
export function findNumber(demands: Demands, { budget }: Tools): Example | undefined {
  const { min, max } = rangeOf(demands, nextNumber);
  const divisors = ofKind(demands.pass, "multiple").map(({ of }) => of);
  const step = divisors.length > 0 ? divisors.map(decimalOf).reduce(leastCommonMultiple) : undefined;
  const avoided = ofKind(demands.fail, "multiple").map(({ of }) => decimalOf(of));
  if (min > max || (step && avoided.some((divisor) => isMultiple(step, divisor)))) return undefined;

  const excluded = excludedBy(demands);
  const tries = 4 * excluded.size + 100;
  const fits = (number: number): boolean => {
    budget.spend();
    if (!(number >= min && number <= max) || excluded.has(number)) return false;
    const decimal = decimalOf(number);
    return (!step || isMultiple(decimal, step)) && !avoided.some((divisor) => isMultiple(decimal, divisor));
  };
  let inexact: number | undefined;
  for (const number of candidates(step ? [step] : roundSteps, min, max, tries)) {
    if (!fits(number)) continue;
    // Some validators divide in binary, where 0.3 is no multiple of 0.1. An example should convince those too.
    if (divisors.every((divisor) => Number.isInteger(number / divisor))) return { value: number };
    inexact ??= number;
  }
  if (inexact !== undefined) return { value: inexact };
  const triedAll = min === max || (step && (max - min) / times(step, 1n) < tries - 4);
  return triedAll ? undefined : doubtful(min, "whether a number meets all its bounds and divisors");
}

function* candidates(steps: readonly Decimal[], min: number, max: number, tries: number): Generator<number> {
  const nearest = Math.min(Math.max(0, min), max);
  for (const step of steps) {
    const count = Math.round(nearest / times(step, 1n));
    if (!Number.isFinite(count)) continue;
    for (let distance = 0n; distance < tries; distance++) {
      const around = [times(step, BigInt(count) + distance), times(step, BigInt(count) - distance)];
      if (distance > 1n && around.every((number) => number < min || number > max)) break;
      yield* around;
    }
  }
  // Far from zero, a step may be too small to change a number.
  yield* [nearest, nearest * 2, min, max];
}

/** The nearest number above or below another. */
function nextNumber(number: number, direction: 1 | -1): number {
  if (number === 0) return direction * Number.MIN_VALUE;
  const bits = new DataView(new ArrayBuffer(8));
  bits.setFloat64(0, number);
  bits.setBigInt64(0, bits.getBigInt64(0) + BigInt(direction * Math.sign(number)));
  return bits.getFloat64(0);
}
