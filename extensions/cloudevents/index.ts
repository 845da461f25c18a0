export { fromCloudEvent, toCloudEvent } from "./convert.js";
