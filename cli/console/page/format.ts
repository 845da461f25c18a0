import type { Figure } from "../api.js";
import { duration } from "../wording.js";

const [plain, compact] = (["standard", "compact"] as const).map(
  (notation) => new Intl.NumberFormat("en", { notation, maximumFractionDigits: 1 }),
) as [Intl.NumberFormat, Intl.NumberFormat];

/** Only a small rate has a fraction. */
export function figureText(figure: Figure): string {
  return figure === null ? "?" : plain.format(figure < 100 ? figure : Math.round(figure));
}

/** In five characters or fewer. */
export function shortFigure(figure: Figure): string {
  return figure === null ? "?" : compact.format(figure < 10 ? figure : Math.round(figure));
}

export function sizeText(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 2 ** 20 ? `${plain.format(bytes / 1024)} KiB` : `${plain.format(bytes / 2 ** 20)} MiB`;
}

/** By this machine's clock and zone. */
export function clockText(at: number): string {
  return new Date(at).toLocaleTimeString("en-GB");
}

/** Text that is no time stays as it is. */
export function agoText(time: string): string {
  const ms = Date.now() - Date.parse(time);
  if (Number.isNaN(ms) || ms < -60_000) return time;
  return ms < 5000 ? "just now" : `${duration(ms)} ago`;
}
