import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, it, onTestFinished } from "vitest";
import { ownBus, sharedBus } from "../../../test/bus.js";
import { run } from "../../test/live.js";
import { onEvents } from "../../test/parked.js";
import { consoleOn, pages, park, shows, toFailures } from "./rig.js";

const open = pages();
const busFor = sharedBus();

describe("the command", () => {
  it("prints one address on loopback, with a token that is new each time, and ends at Ctrl-C", async () => {
    const [first, second] = [await consoleOn(busFor()), await consoleOn(busFor())];
    expect(first.output.stdout).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/#token=[\w-]{43}\n$/);
    expect(second.token).not.toBe(first.token);
    await first.api("overview");
    first.child.kill("SIGINT");
    expect(await first.ended).toMatchObject({ code: 0, stderr: expect.stringContaining("is read-only") });
  });

  it("names a port that is in use", async () => {
    const { port } = new URL((await consoleOn(busFor())).base);
    const { code, stderr } = await run(busFor(), ["console", "--port", port]);
    expect([code, stderr]).toEqual([1, expect.stringContaining(`port ${port} of 127.0.0.1: it is in use`)]);
  });

  it.for([
    [["--port", "70000"], {}, "from 0 to 65535"],
    [["--allow-host", "https://ops.example"], {}, "without a scheme"],
    [["missing.json"], {}, "missing.json"],
    [[], { RABBITMQ_URL: "" }, "No broker is named"],
  ])("refuses %j with %j", async ([args, env, why]) => {
    const { code, stdout, stderr } = await run(busFor(), ["console", ...args], { env });
    expect([code, stdout, stderr]).toEqual([2, "", expect.stringContaining(why)]);
  });
});

describe("the token", () => {
  it("is needed for all data, in the header alone", async () => {
    const { http, token } = await consoleOn(busFor());
    for (const path of [
      "overview",
      "map",
      "failures",
      "failures/message/body",
      "live",
      "nothing",
      `overview?token=${token}`,
    ]) {
      for (const authorization of ["", "Bearer", token, `Bearer ${token.slice(1)}`, `Basic ${token}`])
        expect((await http(`api/${path}`, { headers: { authorization } })).status).toBe(401);
    }
    expect((await http("api/overview")).status).toBe(200);
    expect((await http("", { headers: {} })).text).not.toContain(token);
  });

  it("leaves the address bar and serves a further tab, and without it the page says what to do", async () => {
    const served = await consoleOn(busFor());
    const page = await open(served);
    await shows(page, ".status", "Up to date");
    expect(page.url()).toBe(`${served.base}#/`);
    const tab = await page.context().newPage();
    await tab.goto(`${served.base}#/failures`);
    await shows(tab, "main", "Nothing is parked");

    for (const url of [served.base, `${served.base}#token=wrong`]) {
      const stranger = await open({ ...served, url });
      await shows(stranger, "main", "This page needs its token");
      await stranger.goto(served.url);
      await shows(stranger, ".status", "Up to date");
    }
  });
});

describe("another site", () => {
  it("gets nothing under its own name, or from its own page, even with the token", async () => {
    const { http, authorization, base } = await consoleOn(busFor(), ["--allow-host", "ops.example"]);
    const { host, port, origin } = new URL(base);
    const statusWith = async (headers) =>
      (await http("api/overview", { headers: { authorization, ...headers } })).status;
    for (const headers of [
      ...["evil.example", `evil.example:${port}`, `127.0.0.1.evil.example`, `10.1.2.3:${port}`, `evil@${host}`].map(
        (host) => ({ host }),
      ),
      ...["http://evil.example", "null", "http://127.0.0.1:1", `file://${host}`].map((origin) => ({ origin })),
    ]) {
      expect([headers, await statusWith(headers)]).toEqual([headers, 403]);
    }
    for (const headers of [
      { origin },
      { host: "localhost:8080", origin: "http://localhost:8080" },
      { host: "OPS.example", origin: "https://ops.example" },
      { host: "ops.example", origin: "https://ops.example:8443" },
      { origin: "https://ops.example" },
    ]) {
      expect([headers, await statusWith(headers)]).toEqual([headers, 200]);
    }
  });

  it("cannot open it in a browser by a name that leads to loopback, call it, or frame it", async () => {
    const served = await consoleOn(busFor());
    const site = createServer((_, response) =>
      response.setHeader("content-type", "text/html").end(`<iframe src="${served.url}"></iframe>`),
    );
    onTestFinished(() => void site.close().closeAllConnections());
    await once(site.listen(0, "127.0.0.1"), "listening");
    const page = await (await open(served)).context().browser().newPage();
    onTestFinished(() => page.close());

    // A browser takes every such name for loopback.
    expect((await page.goto(served.url.replace("127.0.0.1", "evil.localhost"))).status()).toBe(403);
    await page.goto(`http://127.0.0.1:${site.address().port}`);
    const call = ({ base, authorization }) =>
      fetch(`${base}api/overview`, { headers: { authorization } }).then(({ status }) => status, String);
    expect(await page.evaluate(call, { base: served.base, authorization: served.authorization })).toMatch(
      "Failed to fetch",
    );
    expect(page.frames()[1].url()).toMatch(/^chrome-error:/);
  });
});

it("serves only its own files, under a policy that allows no others and no inline code", async () => {
  const { http } = await consoleOn(busFor());
  const policy = (await http("")).headers["content-security-policy"];
  expect(policy).toMatch(/^default-src 'none'; script-src 'self';/);
  expect(policy).not.toMatch(/unsafe|\*|http|data:/);
  for (const path of ["..%2f..%2fmain.js", "page/page.js", "index.html/", "routes.js"])
    expect((await http(path)).status).toBe(404);
});

it("is read-only unless told otherwise, in the page and behind it", async () => {
  const bus = await ownBus();
  const ids = await park(bus, onEvents("billing"), [{ id: "1" }]);
  const served = await consoleOn(bus);
  const page = await open(served);
  await toFailures(page, 1);
  await page.locator("article.group [data-row]").click();
  await page.locator(".messages [data-row]").click();
  await shows(page, ".drawer", "Payload");
  expect(
    await page.locator("button, input").evaluateAll((all) => all.map((each) => each.textContent + each.type).join()),
  ).not.toMatch(/Redrive|Purge|checkbox/);
  await shows(page, "main", "--allow-writes");

  const [{ key }] = await served.read();
  for (const deed of ["purge", "redrive"]) {
    for (const path of ["api/changes", "api/changes/plan"]) {
      const answer = await served.http(path, { method: "POST", body: JSON.stringify({ deed, keys: [key] }) });
      expect(answer).toMatchObject({ status: 403, text: expect.stringContaining("--allow-writes") });
    }
  }
  expect(await ids()).toEqual(["1"]);
});

it("refuses a request that is malformed or too large, and takes no message for it", async () => {
  const bus = await ownBus();
  const ids = await park(bus, onEvents("billing"), [{ id: "1" }]);
  const { http, read, authorization } = await consoleOn(bus, ["--allow-writes"]);
  await read();
  for (const body of [
    "",
    "{",
    "[]",
    "null",
    '{"deed":"purge"}',
    '{"deed":"purge","keys":"all"}',
    '{"deed":"x","keys":[]}',
  ]) {
    for (const path of ["api/changes", "api/changes/plan"])
      expect([body, (await http(path, { method: "POST", body })).status]).toEqual([body, 400]);
  }
  const huge = await http("api/changes", { method: "POST", headers: { authorization, "content-length": 2 ** 30 } });
  expect(huge.status).toBe(413);
  expect(await http("api/failures?since=yesterday")).toMatchObject({
    status: 400,
    text: expect.stringContaining("is no time"),
  });
  expect(await ids()).toEqual(["1"]);
});

it("hands the browser no password, also where the broker refuses it", async () => {
  const bus = busFor();
  const wrong = (url) => url.replace(/\/\/.*@/, "//ops:s3cret-word@");
  const { amqpUrl, managementUrl } = bus.vhost;
  for (const env of [{ RABBITMQ_MANAGEMENT_URL: wrong(managementUrl) }, { RABBITMQ_URL: wrong(amqpUrl) }]) {
    const { http } = await consoleOn(bus, [], { env });
    const answers = [await http("api/overview"), await http("api/failures/read", { method: "POST", body: "{}" })];
    expect(answers[1].status).toBe(503);
    expect(JSON.stringify(answers)).not.toMatch(/s3cret|guest:/);
  }
});
