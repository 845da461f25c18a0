import { awaits, calls, consumes, enqueues, publishes, serves, service, works } from "../../spec/test/topologies.js";

const domains = ["Order", "Payment", "Stock", "Parcel", "Customer", "Product", "Price", "Review", "Return", "Coupon"];

/** A system of so many services, in teams of five that mostly talk among themselves, with nothing wrong. */
export function company(size) {
  const nameOf = (team) =>
    domains[team % domains.length] + (team < domains.length ? "" : Math.floor(team / domains.length));
  return Array.from({ length: size / 5 }, (_, team) => {
    const [own, parent, before] = [nameOf(team), nameOf(Math.floor((team - 1) / 2)), nameOf(team - 1)];
    const name = (role) => `${own.toLowerCase()}-${role}`;
    const fields = { id: { type: "string" }, [`${own.toLowerCase()}Count`]: { type: "integer" } };
    const typed = { messageType: own, schema: { type: "object", properties: fields, required: ["id"] } };
    return [
      service(name("api"), calls(name("core"), `${own}.Create`, typed), awaits(name("core"), `${own}.Create`)),
      service(
        name("core"),
        serves(`${own}.Create`, typed),
        ...(team > 0 ? [consumes(`${parent}.Created`)] : []),
        publishes(`${own}.Created`, typed),
        publishes(`${own}.Changed`, typed),
        enqueues(name("jobs"), `${own}.Export`),
      ),
      service(name("search"), consumes(`${own}.*`), ...(team % 3 === 2 ? [consumes(`${before}.Changed`)] : [])),
      service(name("worker"), works(name("jobs"), `${own}.Export`), publishes(`Report.${own}.Ready`)),
      service(
        name("mailer"),
        consumes(`${own}.Created`, typed),
        consumes(team === 0 ? "Report.#" : `Report.${own}.Ready`),
      ),
    ];
  }).flat();
}

/** As `company`, with each service also hearing three others at random, so that nearly all teams talk to each other. */
export function tangle(size) {
  const system = company(size);
  let seed = 7;
  for (const { serviceName, endpoints } of system) {
    endpoints.push(publishes(`${serviceName}.Seen`));
    for (let times = 0; times < 3; times++) {
      seed = (seed * 48271) % 2147483647;
      endpoints.push(consumes(`${system[seed % size].serviceName}.Seen`)(serviceName));
    }
  }
  return system;
}

/** Services as gomessaging's other transports describe them: no publisher declares its keys. */
export const keyless = (size) =>
  company(size).map(({ serviceName }, index) => service(serviceName, publishes(), consumes(`Key${index}`)));
