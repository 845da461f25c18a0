import {
  BadRequestException,
  Catch,
  Controller,
  createParamDecorator,
  Get,
  Inject,
  Injectable,
  NotFoundException,
  ParseIntPipe,
  Scope,
  SetMetadata,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
} from "@nestjs/common";
import {
  APP_FILTER,
  APP_GUARD,
  BaseExceptionFilter,
  ContextIdFactory,
  ModuleRef,
  REQUEST,
  Reflector,
} from "@nestjs/core";
import { IsInt } from "class-validator";
import { PermanentError } from "hopline";
import {
  acknowledge,
  EventConsumer,
  isMessageContext,
  MessageContext,
  MessageEvent,
  MessageHeaders,
  MessagePayload,
  messageOf,
  RequestConsumer,
} from "hopline/nestjs";
import { catchError, EMPTY, map, of, retry, throwError, timeout } from "rxjs";
import { describe, expect, it } from "vitest";
import { failureOf, latch } from "../../../test/bus.js";
import { billing, moduleOf } from "./application.js";

const parkedIn = (broker) => broker.parked().map(({ reason, errorMessage }) => `${reason}: ${errorMessage}`);

it("acknowledges a message whose observable ends without a value", async () => {
  @Injectable()
  class Billing {
    @EventConsumer("Order.Created", { retry: false })
    onOrder() {
      return EMPTY;
    }
    @EventConsumer("Order.Paid", { retry: false })
    @UseInterceptors({ intercept: (_, next) => next.handle().pipe(catchError(() => EMPTY)) })
    onPaid() {
      throw new Error("no invoice");
    }
  }
  const { send, broker } = await billing({ providers: [Billing] });
  await send("Order.Created");
  await send("Order.Paid");
  expect(parkedIn(broker)).toEqual([]);
});

it("runs middleware, guards, interceptors and pipes in that order, from global to method", async () => {
  const steps: string[] = [];
  const guard = (name) => ({ canActivate: () => steps.push(`${name} guard`) > 0 });
  const interceptor = (name) => ({ intercept: (_, next) => steps.push(`${name} interceptor`) && next.handle() });
  const pipe = (name) => ({ transform: (value) => steps.push(`${name} pipe`) && value });
  @Injectable()
  @UseGuards(guard("class"))
  @UseInterceptors(interceptor("class"))
  @UsePipes(pipe("class"))
  class Billing {
    @UseGuards(guard("method"))
    @EventConsumer("Order.Created", { use: (message, next) => steps.push("middleware") && next(message) })
    @UseInterceptors(interceptor("method"))
    @UsePipes(pipe("method"))
    onOrder() {
      steps.push("method");
    }
  }
  const { send } = await billing({ providers: [Billing] }, {}, (app) =>
    app.useGlobalGuards(guard("global")).useGlobalInterceptors(interceptor("global")).useGlobalPipes(pipe("global")),
  );

  await send("Order.Created");

  const levels = (kind) => ["global", "class", "method"].map((level) => `${level} ${kind}`);
  expect(steps).toEqual(["middleware", ...levels("guard"), ...levels("interceptor"), ...levels("pipe"), "method"]);
});

describe("a guard", () => {
  it("can tell a message from an HTTP request, and sees the class, the method and their metadata", async () => {
    const seen = [];
    @Injectable()
    class Watcher {
      constructor(readonly reflector: Reflector) {}
      canActivate(context) {
        const { event, kind, attempt } = messageOf(context) ?? {};
        const handler = `${context.getClass().name}.${context.getHandler().name}`;
        const role = this.reflector.get("role", context.getHandler());
        seen.push([context.getType(), isMessageContext(context), handler, role, event?.type, kind, attempt]);
        return true;
      }
    }
    @Controller()
    class Orders {
      @Get()
      list() {}
      @SetMetadata("role", "clerk")
      @EventConsumer("Order.Created")
      onOrder() {}
    }
    const providers = [{ provide: APP_GUARD, useClass: Watcher }];
    const { app, send } = await billing({ controllers: [Orders], providers });
    await app.listen(0, "127.0.0.1");

    await send("Order.Created");
    await fetch(await app.getUrl(), { headers: { connection: "close" } });

    expect(seen).toEqual([
      ["hopline", true, "Orders.onOrder", "clerk", "Order.Created", "event", 1],
      ["http", false, "Orders.list", undefined, undefined, undefined, undefined],
    ]);
  });

  it.each(["providers", "controllers"])("of one of the %s parks what it refuses, and says who did", async (kind) => {
    @Injectable()
    class Tenants {
      canActivate(context) {
        const { tenant } = messageOf(context).event.deliveryInfo.headers;
        if (tenant === "down") throw new Error("the directory is down");
        if (!tenant) throw new UnauthorizedException("no tenant");
        return tenant === "a";
      }
    }
    const got = [];
    @Controller()
    class Billing {
      @EventConsumer("Order.Created")
      @UseGuards(Tenants)
      onOrder(@MessageHeaders("tenant") tenant) {
        got.push(tenant);
      }
    }
    const { broker, send } = await billing({ [kind]: [Billing] });

    for (const tenant of ["a", "b", undefined, "down"]) await send("Order.Created", {}, { tenant });

    expect(got).toEqual(["a"]);
    expect(parkedIn(broker)).toEqual([
      expect.stringMatching(/^forbidden: A guard of Billing\.onOrder refused .*isMessageContext.*Forbidden/),
      expect.stringMatching(/^forbidden: .*no tenant/),
    ]);
    await broker.advance(3_600_000);
    expect(parkedIn(broker)[2]).toBe("attempts-exhausted: the directory is down");
  });
});

describe("a method's parameters", () => {
  it("are the event and the context, unless a decorator says otherwise", async () => {
    const Source = createParamDecorator((_, context) => messageOf(context).event.source);
    const got = [];
    @Injectable()
    class Billing {
      @EventConsumer("Plain")
      plain(event, context) {
        got.push([event.payload, context.attempt, context.signal.aborted]);
      }
      @EventConsumer("Decorated")
      decorated(
        @MessagePayload("count", ParseIntPipe) count,
        context,
        @MessageHeaders() headers,
        @MessageEvent() event,
        @MessageContext() again,
        @Source() source,
      ) {
        got.push([count, context.attempt, headers.tenant, event.type, again.attempt, source]);
      }
      @EventConsumer("Empty")
      empty(event, @MessagePayload("count") count) {
        got.push([event.payload, count]);
      }
    }
    const { send } = await billing({ providers: [Billing] });

    await send("Plain", 7);
    await send("Decorated", { count: "3" }, { tenant: "a" });
    await send("Empty", null);

    expect(got).toEqual([
      [7, 1, false],
      [3, 1, "a", "Decorated", 1, "shop"],
      [null, undefined],
    ]);
  });

  it("pass through pipes: of an event the payload, and the context not at all", async () => {
    const got = [];
    @Injectable()
    class Billing {
      @EventConsumer("Counted")
      @UsePipes(ParseIntPipe)
      onCount({ type, payload }, { attempt }) {
        got.push([type, payload, attempt]);
      }
    }
    await (await billing({ providers: [Billing] })).send("Counted", "12");
    expect(got).toEqual([["Counted", 12, 1]]);
  });

  it("are validated by a global ValidationPipe, and what it refuses is not retried", async () => {
    class Item {
      @IsInt()
      quantity: number;
    }
    const got = [];
    @Injectable()
    class Billing {
      @EventConsumer("Item.Added")
      onItem(@MessagePayload() item: Item) {
        got.push(item);
      }
      @RequestConsumer("Price.Quote")
      quote(@MessagePayload() item: Item) {
        return item.quantity;
      }
      @EventConsumer("Order.Created")
      onOrder({ payload }) {
        got.push(payload);
        throw new BadRequestException("not yet");
      }
    }
    const { broker, send, requests } = await billing({ providers: [Billing] }, {}, (app) =>
      app.useGlobalPipes(new ValidationPipe({ transform: true })),
    );

    await send("Item.Added", { quantity: 2 });
    await send("Item.Added", { quantity: "two" });
    await send("Order.Created", { any: "thing" });

    expect(got).toEqual([expect.any(Item), { any: "thing" }]);
    expect(parkedIn(broker)).toEqual([
      expect.stringMatching(/^invalid-payload: A pipe of Billing\.onItem refused the message: quantity must be an int/),
    ]);
    const { remote } = await failureOf(requests.request("Price.Quote", {}));
    expect(remote).toEqual({ code: "INVALID_PAYLOAD", message: expect.stringContaining("quantity must be an int") });
  });

  it("are not mixed up between two classes of one name", async () => {
    const got = [];
    const classFor = (key) => {
      @Injectable()
      class Listener {
        @EventConsumer(key)
        handle(@MessagePayload(key) value) {
          got.push(value);
        }
      }
      return moduleOf({ providers: [Listener] });
    };
    const { send } = await billing({ imports: [classFor("a"), classFor("b")] });
    for (const key of ["a", "b"]) await send(key, { a: 1, b: 2 });
    expect(got).toEqual([1, 2]);
  });
});

describe("an interceptor", () => {
  const around = (operator) => UseInterceptors({ intercept: (_, next) => next.handle().pipe(operator) });

  it("can change a result, answer a failure, and run the method again", async () => {
    let runs = 0;
    @Injectable()
    class Billing {
      @RequestConsumer("Wrapped")
      @around(map((cents) => ({ cents })))
      wrapped() {
        return of(1, 1250);
      }
      @RequestConsumer("Caught")
      @around(catchError(() => of("fallback")))
      caught() {
        throw new Error("no price");
      }
      @RequestConsumer("Repeated")
      @around(retry(2))
      async repeated() {
        if (++runs < 3) throw new Error("not yet");
        return runs;
      }
    }
    const { requests } = await billing({ providers: [Billing] });
    const replies = await Promise.all(["Wrapped", "Caught", "Repeated"].map((key) => requests.request(key, null)));
    expect(replies).toEqual([{ cents: 1250 }, "fallback", 3]);
  });

  it("that gives up on a method does not let the next message of its key overtake it", async () => {
    const steps = [];
    const mayEnd = latch();
    @Injectable()
    class Billing {
      @EventConsumer("Booked", { orderBy: () => "account", retry: false })
      @around(timeout(10))
      async onBooked({ payload }) {
        steps.push(`begin ${payload}`);
        if (payload === 1) await mayEnd.opened;
        steps.push(`end ${payload}`);
      }
    }
    const { broker, events } = await billing({ providers: [Billing] });
    for (const number of [1, 2]) await events.publish("Booked", number);
    await expect.poll(() => parkedIn(broker)).toEqual([expect.stringContaining("Timeout")]);

    mayEnd.open();

    await expect.poll(() => steps).toEqual(["begin 1", "end 1", "begin 2", "end 2"]);
  });
});

describe("an exception filter", () => {
  /** The handler always fails, and is not retried. */
  async function filtered(filter, thrown: unknown = new Error("no invoice")) {
    @Injectable()
    @UseFilters(...(filter ? [{ catch: filter }] : []))
    class Billing {
      @EventConsumer("Order.Created")
      @RequestConsumer("Price.Quote")
      fail() {
        throw thrown;
      }
    }
    const rig = await billing({ providers: [Billing] }, { retry: false });
    await rig.send("Order.Created");
    return { ...rig, parked: parkedIn(rig.broker) };
  }

  it.each([
    ["returns nothing", () => {}],
    ["is async", async () => {}],
    ["returns a value", () => ({ status: "error" })],
    ["returns something like an acknowledgement", () => ({ result: 1 })],
    ["returns the error", (error) => error],
    ["throws the error", (error) => Promise.reject(error)],
    ["returns an observable", () => of("handled")],
    ["returns an empty observable", () => EMPTY],
  ])("that %s leaves the message failed", async (_, filter) => {
    let calls = 0;
    const { parked, requests } = await filtered((...args) => ++calls && filter(...args));
    expect([calls, parked]).toEqual([1, ["attempts-exhausted: no invoice"]]);
    expect((await failureOf(requests.request("Price.Quote", null))).remote).toEqual({ message: "no invoice" });
  });

  it.each([
    ["throwing", () => Promise.reject(new PermanentError("gone", { reason: "unknown-order" }))],
    ["an observable", () => throwError(() => new PermanentError("gone", { reason: "unknown-order" }))],
  ])("replaces the failure by %s", async (_, filter) => {
    expect((await filtered(filter)).parked).toEqual(["unknown-order: gone"]);
  });

  it("acknowledges on purpose, and answers a request", async () => {
    const { parked, requests, broker } = await filtered(async (_, host) => acknowledge(messageOf(host).kind));
    expect(parked).toEqual([]);
    expect(await requests.request("Price.Quote", null)).toBe("request");
    await broker.idle();
    expect(broker.queues().filter(({ ready, unacknowledged }) => ready + unacknowledged > 0)).toEqual([]);
  });

  it("that is written for HTTP does not hide why the message failed", async () => {
    const forHttp = (_, host) => host.switchToHttp().getResponse().status(500).json({});
    const { parked, logs } = await filtered(forHttp, new PermanentError("gone", { reason: "unknown-order" }));
    expect(parked).toEqual(["unknown-order: gone"]);
    expect(logs.join("\n")).toMatch(/error: .*exception filter of Billing\.fail threw .*isMessageContext/);
  });

  it("is chosen by its class, and may be Nest's own", async () => {
    @Catch()
    class Everything extends BaseExceptionFilter {}
    @Catch(NotFoundException)
    class Ignoring {
      catch() {
        return acknowledge();
      }
    }
    @Injectable()
    class Billing {
      @EventConsumer("Order.*")
      @UseFilters(Ignoring)
      onOrder({ type }) {
        throw type === "Order.Lost" ? new NotFoundException() : new Error("no invoice");
      }
    }
    const providers = [Billing, { provide: APP_FILTER, useClass: Everything }];
    const { broker, send } = await billing({ providers }, { retry: false });
    for (const key of ["Order.Lost", "Order.Created"]) await send(key);
    expect(parkedIn(broker)).toEqual(["attempts-exhausted: no invoice"]);
  });

  it("is not needed for a failure to be logged, once, with its stack", async () => {
    const { logs } = await filtered(undefined);
    expect(logs.filter((line) => line.includes("no invoice"))).toEqual([
      expect.stringMatching(/^error: hopline: .* no invoice \| Error: no invoice\n +at .* \| Hopline$/s),
    ]);
  });
});

describe("a request-scoped provider", () => {
  it.each(["providers", "controllers"])("is made for each message, and shared within it, among %s", async (kind) => {
    @Injectable({ scope: Scope.REQUEST })
    class Tenant {
      checked = false;
      constructor(@Inject(REQUEST) readonly event) {}
    }
    @Injectable()
    class Checker {
      constructor(readonly tenant: Tenant) {}
      canActivate() {
        this.tenant.checked = true;
        return true;
      }
    }
    const got = [];
    const all = latch();
    @Controller()
    class Billing {
      constructor(
        readonly tenant: Tenant,
        readonly moduleRef: ModuleRef,
      ) {}
      @EventConsumer("Order.Created")
      @UseGuards(Checker)
      async onOrder(event) {
        if (event.payload === 3) all.open();
        await all.opened;
        const resolved = await this.moduleRef.resolve(Tenant, ContextIdFactory.getByRequest(event));
        got.push([event.payload, this.tenant.event.payload, this.tenant.checked, resolved === this.tenant]);
      }
    }
    const members = { providers: [Tenant], controllers: [] };
    members[kind].push(Billing);
    const { events, broker } = await billing(members);

    for (const number of [1, 2, 3]) await events.publish("Order.Created", number);
    await broker.idle();

    expect(got.sort()).toEqual([1, 2, 3].map((number) => [number, number, true, true]));
  });

  it("can be a global guard", async () => {
    @Injectable({ scope: Scope.REQUEST })
    class OnlyEven {
      constructor(@Inject(REQUEST) readonly event) {}
      canActivate() {
        return this.event.payload % 2 === 0;
      }
    }
    const got = [];
    @Injectable()
    class Billing {
      @EventConsumer("Counted")
      onCount({ payload }) {
        got.push(payload);
      }
    }
    const guard = { provide: APP_GUARD, useClass: OnlyEven, scope: Scope.REQUEST };
    const { send, broker } = await billing({ providers: [Billing, guard] });
    for (const number of [1, 2]) await send("Counted", number);
    expect([got, broker.parked().map(({ reason }) => reason)]).toEqual([[2], ["forbidden"]]);
  });

  it("that cannot be made fails the attempt, which is retried", async () => {
    let made = 0;
    const got = [];
    @Injectable({ scope: Scope.REQUEST })
    class Billing {
      constructor() {
        if (++made === 1) throw new Error("no session");
      }
      @EventConsumer("Order.Created")
      onOrder(_, { attempt }) {
        got.push(attempt);
      }
    }
    const { send, broker } = await billing({ providers: [Billing] });
    await send("Order.Created");
    await broker.advance(1000);
    expect(got).toEqual([2]);
  });

  it("is not needed for a transient class to be made", async () => {
    const got = [];
    @Injectable({ scope: Scope.TRANSIENT })
    class Billing {
      readonly made = true;
      @EventConsumer("Order.Created")
      onOrder() {
        got.push(this.made);
      }
    }
    await (await billing({ providers: [Billing] })).send("Order.Created");
    expect(got).toEqual([true]);
  });
});
