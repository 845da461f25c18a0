/** A number as JSON spells it: `digits` times ten to the `exponent`. So 0.3 is a multiple of 0.1. */
export interface Decimal {
  readonly digits: bigint;
  readonly exponent: number;
}

export function decimalOf(number: number): Decimal {
  const [, whole = "0", fraction = "", exponent] = /(-?\d)\.?(\d*)e(.*)/.exec(number.toExponential()) ?? [];
  return { digits: BigInt(whole + fraction), exponent: Number(exponent ?? 0) - fraction.length };
}

export function times({ digits, exponent }: Decimal, factor: bigint): number {
  return Number(`${digits * factor}e${exponent}`);
}

export function isMultiple(number: Decimal, divisor: Decimal): boolean {
  const [a, b] = aligned(number, divisor);
  return a % b === 0n;
}

export function leastCommonMultiple(x: Decimal, y: Decimal): Decimal {
  const [a, b] = aligned(x, y);
  let [divisor, rest] = [a, b];
  while (rest > 0n) [divisor, rest] = [rest, divisor % rest];
  return { digits: (a / divisor) * b, exponent: Math.min(x.exponent, y.exponent) };
}

function aligned(a: Decimal, b: Decimal): [bigint, bigint] {
  const scaled = ({ digits, exponent }: Decimal): bigint =>
    digits * 10n ** BigInt(exponent - Math.min(a.exponent, b.exponent));
  return [scaled(a), scaled(b)];
}
