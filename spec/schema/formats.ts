/** A string format, as the pattern of its texts, and one of them. */
export interface Format {
  readonly pattern: string;
  readonly sample: string;
}

const hex = "[\\dA-Fa-f]";
const fourth = "(?:0[48]|[2468][048]|[13579][26])";
const leapDay = `(?:\\d\\d${fourth}|(?:00|${fourth})00)-02-29`;
const day = "(?:0[1-9]|1[0-2])-(?:0[1-9]|1\\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31";
const date = `(?:\\d{4}-(?:${day})|${leapDay})`;
const clock = "(?:[01]\\d|2[0-3]):[0-5]\\d";
const time = `${clock}:[0-5]\\d(?:\\.\\d+)?(?:[Zz]|[+-]${clock})`;
const label = (inner: string): string => `[\\dA-Za-z](?:[\\dA-Za-z-]${inner}[\\dA-Za-z])?`;
const mailWord = "[\\w!#$%&'*+/=?^`{|}~-]+";
const octet = "(?:\\d|[1-9]\\d|1\\d\\d|2[0-4]\\d|25[0-5])";
const ipv4 = `${octet}(?:\\.${octet}){3}`;
const uriText = (more: string): string => `(?:[\\w.~!$&'()*+,;=:@/${more}-]|%${hex}{2})`;
const base64 = "[\\dA-Za-z+/]";

/** Eight groups, of which `::` stands for one or more, and an IPv4 address for the last two. */
function ipv6(): string {
  const group = `${hex}{1,4}`;
  const upTo = (count: number): string => (count > 0 ? `(?:${group}(?::${group}){0,${count - 1}})?` : "");
  const shortened = Array.from({ length: 8 }, (_, before) => {
    const head = before > 0 ? `(?:${group}:){${before}}:` : "::";
    return `${head}(?:${upTo(7 - before)}${before <= 5 ? `|(?:${group}:){0,${5 - before}}${ipv4}` : ""})`;
  });
  return [`(?:${group}:){6}(?:${group}:${group}|${ipv4})`, ...shortened].join("|");
}

const format = (pattern: string, sample: string): Format => ({ pattern: `^(?:${pattern})$`, sample });

/** The formats that a library may name without giving a pattern. Libraries differ on their rare forms. */
export const formats: ReadonlyMap<string, Format> = new Map(
  Object.entries({
    date: format(date, "2030-01-01"),
    time: format(time, "12:00:00Z"),
    "date-time": format(`${date}[Tt]${time}`, "2030-01-01T12:00:00Z"),
    duration: format("P(?:\\d+W|(?=.)(?:\\d+Y)?(?:\\d+M)?(?:\\d+D)?(?:T(?=.)(?:\\d+H)?(?:\\d+M)?(?:\\d+S)?)?)", "P1D"),
    email: format(`${mailWord}(?:\\.${mailWord})*@${label("*")}(?:\\.${label("*")})+`, "user@example.com"),
    hostname: format(`${label("{0,61}")}(?:\\.${label("{0,61}")})*\\.?`, "example.com"),
    ipv4: format(ipv4, "192.0.2.1"),
    ipv6: format(ipv6(), "2001:db8::1"),
    uri: format(
      `[A-Za-z][\\dA-Za-z+.-]*:(?://\\[[\\dA-Fa-f:.]+\\]|${uriText("")})${uriText("?")}*(?:#${uriText("?")}*)?`,
      "https://example.com/",
    ),
    uuid: format(`${hex}{8}(?:-${hex}{4}){3}-${hex}{12}`, "00000000-0000-4000-8000-000000000000"),
    base64: format(`(?:${base64}{4})*(?:${base64}{2}==|${base64}{3}=)?`, "AAAA"),
    jwt: format("[\\w-]+\\.[\\w-]+\\.[\\w-]*", "eyJhbGciOiJIUzI1NiJ9.e30.AAAA"),
  }),
);
