// Does each step of scenarios.toml with the installed TypeScript client.
import { webcrypto } from "node:crypto";
import { Broker, BrokerError, webCryptoSigner, type Flow, type Result } from "token-broker-client";
import { ask, hear, openBrowser, store, tell, token, url } from "./app.js";

// React Native has no `crypto`, and only a signer may need it.
function offerCrypto(isThere: boolean): void {
  Object.defineProperty(globalThis, "crypto", { value: isThere ? webcrypto : undefined, configurable: true });
}

offerCrypto(true);
const keys = await crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, false, ["sign"]);
const signer = await webCryptoSigner(keys);

async function perform(step: any): Promise<object> {
  offerCrypto(step.bound);
  const broker = new Broker({
    ...{ url, token, openBrowser, store, returnUri: "com.example.app:/return" },
    signer: step.bound ? signer : undefined,
    timeoutSeconds: step.timeout,
    sleep: (seconds) => ask("sleep", seconds),
  });
  const options = { onWaiting: (flow: Flow) => tell({ shows: flow.message ?? null }) };
  const api = () => broker.api(step.root ?? step.connection);
  const told = (result: Result | null) => result ?? { outcome: "nothing" };
  switch (step.do) {
    case "connect":
      return broker.connect(step.provider, step.start, options);
    case "tap_twice": {
      const login = await token();
      const shared = new Broker({ url, token: () => login, returnUri: "com.example.app:/return" });
      return { value: await Promise.all([1, 2].map(() => shared.connect(step.provider, step.start))) };
    }
    case "resume":
      return told(await broker.resume(step.link, options));
    case "forget":
      return broker.forget().then(() => ({}));
    case "wait":
      return broker.wait(step.provider, step.flow, options);
    case "get":
      return { value: await api().get(step.path, { query: step.query }) };
    case "post":
      return { value: await api().post(step.path, step.body, { idempotencyKey: step.key }) };
    case "pages": {
      const value = [];
      for await (const page of api().pages(step.path, { query: step.query })) value.push(page);
      return { value };
    }
    case "providers":
      return { value: (await broker.providers()).map(({ id }) => id) };
    case "connections":
      return { count: new Set((await broker.connections(step.provider)).map(({ id }) => id)).size };
    case "disconnect":
      return broker.disconnect(step.connection).then(() => ({}));
    case "provider_token":
      return { uses: (await broker.providerToken(step.provider, step.profile)).uses };
    case "device_id":
      return { value: await Broker.deviceId(signer) };
    case "remove_devices":
      for (const device of await broker.devices()) await broker.removeDevice(device);
      return {};
  }
  throw new Error(`no step is called ${step.do}`);
}

for (;;) {
  const step = await hear();
  try {
    if (step.do === "example") await import("./accounts.js");
    else tell({ gives: await perform(step) });
  } catch (error) {
    if (!(error instanceof BrokerError)) tell({ raises: { other: String(error) } });
    else {
      const { code, status, retryable, retryAfter, requestId, idempotencyKey, body, message } = error;
      const facts = { retry_after: retryAfter, request_id: requestId, key: idempotencyKey };
      tell({ raises: { code, status, retryable, body, ...facts, printed: message + JSON.stringify(error) } });
    }
  }
}
