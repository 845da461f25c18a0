import assert from "node:assert/strict";
import { Connection } from "hopline";
import required from "./required.cjs";

assert.equal(required.Connection, Connection);
