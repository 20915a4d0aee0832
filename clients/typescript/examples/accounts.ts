import { Broker } from "token-broker-client";
import { consent, openBrowser, show, store, token, url } from "./app.js";

const broker = new Broker({ url, token, returnUri: "com.example.app:/return", openBrowser, store });
const result = await broker.connect("psd2.magnet", { service: "AIS", resource: consent });
if (result.outcome === "connected") {
  show(await broker.api(result.connection).get("/v1/accounts"));
}
