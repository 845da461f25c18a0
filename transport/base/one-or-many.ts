/** One value, or a list of them. */
export type OneOrMany<T> = T | readonly T[];

export function listOf<T>(items: OneOrMany<T> | undefined): readonly T[] {
  return items === undefined ? [] : Array.isArray(items) ? items : [items as T];
}
