/* What the browser remembers for this address. Where it may store nothing, that lasts as long as the page. */

type Name = "token" | "theme";

const inPage = new Map<Name, string>();

export function recall(name: Name): string | undefined {
  try {
    return localStorage.getItem(`hopline-${name}`) ?? inPage.get(name);
  } catch {
    return inPage.get(name);
  }
}

export function remember(name: Name, value: string): void {
  try {
    localStorage.setItem(`hopline-${name}`, value);
  } catch {
    inPage.set(name, value);
  }
}
