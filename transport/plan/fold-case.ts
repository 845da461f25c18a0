/** An escape, a named group's opening, a class or a letter. */
const tokens = /\\(?:[pPu]\{[^}]*\}|k<[^>]*>|u\w{4}|x\w\w|c\w|.)|\(\?<\w+>|\[(?:[^\]\\]|\\.)*\]|\p{L}/gsu;

/** A pattern that matches without the flag `i` what this one matches with it. JSON Schema has no flags. */
export function foldCase(source: string): string {
  return source.replace(tokens, (token) => {
    if (token.startsWith("[")) return foldClass(token);
    const cases = new Set(
      [token, token.toLowerCase(), token.toUpperCase()].filter((each) => each.length === token.length),
    );
    return /^\p{L}$/u.test(token) && cases.size > 1 ? `[${[...cases].join("")}]` : token;
  });
}

/** Adds the ASCII letters that the class has only in their other case. */
function foldClass(token: string): string {
  const [, opening = "", members = ""] = /^(\[\^?)(.*)\]$/s.exec(token) ?? [];
  const listed = members.replace(/^[-^]/, "\\$&");
  const has = new RegExp(`[${listed}]`, /\\[pPu]\{/.test(listed) ? "u" : "");
  const missing = [..."abcdefghijklmnopqrstuvwxyz"].flatMap((lower) => {
    const lacking = [lower, lower.toUpperCase()].filter((letter) => !has.test(letter));
    return lacking.length === 1 ? lacking : [];
  });
  return `${opening}${missing.join("")}${listed}]`;
}
