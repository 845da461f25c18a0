import { Connection } from "hopline";
import { start } from "./typed.cjs";

const connection = new Connection({ url: "amqp://localhost", serviceName: "orders" });
connection.addEventConsumer<{ orderId: string }>("Order.Created", ({ payload }, { signal }) => {
  signal.throwIfAborted();
  // @ts-expect-error Types that had decayed to `any` would accept this.
  payload.orderId satisfies number;
});
void start(connection);
