// An app that is bound to its device, and someone who has copied its login token.
import { Broker, webCryptoSigner } from "./client/index.js";
import { explain } from "./faults.js";
import { client, loginToken, recordingFetch, sent } from "./sandbox.js";

async function newSigner() {
  return webCryptoSigner(await crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, false, ["sign"]));
}

export async function robbedApp(user, options, signal) {
  const signer = await newSigner();
  const token = await loginToken(user, "bound", { cnf: { jkt: await Broker.deviceId(signer) } });
  const app = client(token, { ...options, signer });
  await app.connections();
  const overheard = [...sent.values()].at(-1).headers.dpop;
  const tries = {
    "with no proof": { fetch: recordingFetch("thief", signal) },
    "with another key": { fetch: recordingFetch("thief", signal), signer: await newSigner() },
    "with a copied proof": { fetch: recordingFetch("thief", signal, { dpop: overheard }) },
  };
  const results = [];
  for (const [how, means] of Object.entries(tries)) {
    const listing = client(token, means).connections();
    results.push(`${await listing.then(() => 200).catch((error) => error.status)} ${how}`);
  }
  explain("stolen_token", `The thief got ${results.join(", ")}. The app's own calls go on.`);
  return app;
}
