import { render } from "preact";
import { adoptToken } from "./client.js";
import { App } from "./shell/app.js";

adoptToken();
// An address that is pasted into an open tab changes only the fragment, and loads nothing.
addEventListener("hashchange", () => adoptToken() && location.reload());
render(<App />, document.body);
