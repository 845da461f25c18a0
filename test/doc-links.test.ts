import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { marked, type Token } from "marked";
import { describe, expect, it } from "vitest";
import { pages, projectFiles, read, root } from "./manual.js";

function tokensOf(text: string) {
  const tokens: Token[] = [];
  marked.walkTokens(marked.lexer(text), (token) => void tokens.push(token));
  return tokens;
}

const plainText = (token: Token): string =>
  "tokens" in token && token.tokens ? token.tokens.map(plainText).join("") : "text" in token ? token.text : "";

/** The anchors that GitHub gives the headings. */
function anchorsOf(text: string) {
  const slugs = tokensOf(text)
    .filter(({ type }) => type === "heading")
    .map((heading) => plainText(heading).toLowerCase())
    .map((title) => title.replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-"));
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats > 0 ? `${slug}-${repeats}` : slug;
  });
}

function resolves(path: string, anchor?: string) {
  if (path.startsWith("../") || !existsSync(join(root, path))) return false;
  return !anchor || !path.endsWith(".md") || anchorsOf(read(path)).includes(anchor);
}

function brokenLinks(page: string, text: string) {
  return tokensOf(text)
    .flatMap((token) => (token.type === "link" || token.type === "image" ? [token.href as string] : []))
    .filter((href) => !URL.canParse(href))
    .filter((href) => {
      const [path, anchor] = href.split("#").map(decodeURIComponent);
      return !resolves(path ? posix.join(posix.dirname(page), path) : page, anchor);
    })
    .map((href) => `${page} links to ${href}`);
}

describe("the manual", () => {
  const manual = pages.filter((page) => page.startsWith("docs/"));

  it("links only to files and headings that exist", () => {
    expect(pages).toContain("docs/contributing.md");
    expect(pages.flatMap((page) => brokenLinks(page, read(page)))).toEqual([]);
  });

  it("lists each of its pages in its index", () => {
    const linked = tokensOf(read("docs/README.md")).flatMap((token) =>
      token.type === "link" ? `docs/${token.href}` : [],
    );
    expect([...linked, "docs/README.md"].sort()).toEqual(manual.toSorted());
  });

  it("stays under 39,000 words", () => {
    expect(manual.flatMap((page) => read(page).trim().split(/\s+/)).length).toBeLessThan(39_000);
  });

  it("has every page and heading that the code sends users to", () => {
    const mentions = projectFiles()
      .filter((path) => /\.([cm]?[jt]s|py|json|yml)$/.test(path) && !/(^|\/)test\//.test(path))
      .flatMap((file) =>
        [...read(file).matchAll(/(?<![\w/])(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)].map(([text, path, anchor]) => ({
          found: resolves(path, anchor),
          text: `${file} names ${text}`,
        })),
      );
    expect(mentions).not.toEqual([]);
    expect(mentions.filter(({ found }) => !found).map(({ text }) => text)).toEqual([]);
  });

  it.each([
    "[a](missing.md)",
    "[a](#missing)",
    "| a |\n|---|\n| [a](cli.md#missing) |",
    "- ![a](missing.svg)",
    "[a][b]\n\n[b]: ../missing",
  ])("would notice the broken link in %j", (text) => {
    expect(brokenLinks("docs/contributing.md", text)).toHaveLength(1);
  });

  it("is read with GitHub's anchors", () => {
    const text = "# `close()`, and *after* it\n\n## Limits\n\n```sh\n# no heading\n```\n\n## Limits";
    expect(anchorsOf(text)).toEqual(["close-and-after-it", "limits", "limits-1"]);
  });
});
