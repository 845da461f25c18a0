/** Tells the line of each offset in a text, asked for in rising order. A line ends in LF, CRLF or CR. */
export class Lines {
  readonly #text: string;
  #at = 0;
  #line = 1;
  #lineStart = 0;

  constructor(text: string) {
    this.#text = text;
  }

  lineAt(offset: number): number {
    const text = this.#text;
    for (let at = this.#at; at < offset; at++) {
      const code = text.charCodeAt(at);
      if (code > 13 || !(code === 10 || (code === 13 && text.charCodeAt(at + 1) !== 10))) continue;
      this.#line++;
      this.#lineStart = at + 1;
    }
    this.#at = offset;
    return this.#line;
  }

  /** As `line:column`. */
  positionAt(offset: number): string {
    return `${this.lineAt(offset)}:${offset - this.#lineStart + 1}`;
  }
}
