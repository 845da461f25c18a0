/** The map's value for the key, made and stored first if there is none. */
export function entryOf<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  let value = map.get(key);
  if (value === undefined) {
    value = make();
    map.set(key, value);
  }
  return value;
}

/** Call it after each `set`, to keep the map at so many entries. The entry that was added first goes. */
export function dropOldest<K>(map: Map<K, unknown>, most: number): void {
  if (map.size > most) map.delete(map.keys().next().value as K);
}

/** Remembers the results of pure work by a key, and of those only the latest so many. */
export function memo<V>(most: number): (key: string, make: () => V) => V {
  const results = new Map<string, { value: V }>();
  return (key, make) => {
    const { value } = entryOf(results, key, () => ({ value: make() }));
    dropOldest(results, most);
    return value;
  };
}
