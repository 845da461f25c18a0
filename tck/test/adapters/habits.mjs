import { randomBytes } from "node:crypto";

/** Ways for the plain adapter to differ that gomessaging's specification does not hold against a transport. */
export const habits = [
  { fault: "eight hex digits", service: { ephemeralId: () => randomBytes(4).toString("hex") } },
  {
    fault: "loses its queue before it consumes",
    transport: {
      async consume(real, queue) {
        this.lost ??= await this.channel.deleteQueue(queue);
        await real(queue);
      },
    },
  },
  { fault: "records nothing", service: { record() {} } },
  { fault: "no capabilities", methods: { hello: (real) => ({ ...real(), capabilities: null }) } },
  {
    fault: "takes raw bytes",
    transport: {
      parse(real, content) {
        try {
          return real(content);
        } catch (error) {
          return {
            toJSON: () => {
              throw error;
            },
          };
        }
      },
    },
  },
  {
    fault: "names the caller in another header",
    transport: {
      bindingArguments(real, one) {
        return real(one).service ? { caller: this.name } : {};
      },
      writeHeaders(real, ...args) {
        const { service, ...others } = real(...args);
        return { ...others, caller: service };
      },
      respond(real, { fields, properties }, ...rest) {
        return real(
          { fields, properties: { ...properties, headers: { service: properties.headers.caller } } },
          ...rest,
        );
      },
    },
  },
];
