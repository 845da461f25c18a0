import { Inject, type InjectionToken } from "@nestjs/common";
import { Connection } from "hopline";
import { check, quote } from "hopline/extension";

export const defaultName = "default";

/** The token of the `Connection` with this name. The default one's is the class `Connection`. */
export function getConnectionToken(name: string = defaultName): InjectionToken {
  return name === defaultName ? Connection : `hopline connection ${quote(check.name("The connection's name", name))}`;
}

/** The token of that connection's `HoplineOptions`, which a test can override. */
export function getOptionsToken(name: string = defaultName): string {
  return `hopline options ${quote(check.name("The connection's name", name))}`;
}

/** Injects the `Connection` with this name. The default one needs no decorator. */
export function InjectConnection(name?: string): ParameterDecorator & PropertyDecorator {
  return Inject(getConnectionToken(name));
}
