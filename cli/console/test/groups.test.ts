import { expect, it } from "vitest";
import { consumes, publishes, service } from "../../../spec/test/topologies.js";
import { ownBus } from "../../../test/bus.js";
import { scratchFolders } from "../../test/hopline.js";
import { consoleOn } from "./rig.js";

const folderOf = scratchFolders();

it("draws the map with the groups of --groups, and warns of a name that fits no service", async () => {
  const readers = ["billing-eu", "billing-us", "stock"].map((name) => service(name, consumes("Order.Created")));
  const cwd = folderOf({
    "shop.json": [service("orders", publishes("Order.Created")), ...readers],
    "groups.json": { Sales: ["orders", "billing-*", "refunds"] },
  });
  const { api, output } = await consoleOn(await ownBus(), ["shop.json", "--groups", "groups.json"], { cwd });

  const { groups, services } = (await api("map")).diagram;
  expect(groups).toMatchObject([{ name: "Sales" }]);
  const [{ x, y, width, height }] = groups;
  const inSales = services.filter((box) => box.x >= x && box.x < x + width && box.y >= y && box.y < y + height);
  expect(inSales.map(({ name }) => name).sort()).toEqual(["billing-eu", "billing-us", "orders"]);
  expect(output.stderr).toContain('no service matches "refunds"');
});
