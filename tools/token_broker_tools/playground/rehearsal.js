// A rehearsal of the operator's own file. The sandbox says what each of their apps can do, step by step.
import { Broker, webCryptoSigner } from "./client/index.js";
import { Transport } from "./client/transport.js";
import { byId } from "./dom.js";
import { loginToken, recordingFetch } from "./sandbox.js";
import { action, facts, note, openBrowser, show, showPage } from "./screen.js";
import { denied } from "./steps.js";

const POLL_SECONDS = 2;
const MOST_FACTS = 8;

// What the playground's list has for each provider.
export function offers({ apps, providers }) {
  byId("stolen_token").disabled = true; // the thief robs an app of the built-in configuration
  return Object.entries(providers).map(([label, { journeys, gaps }]) => {
    const playable = journeys.map(({ title, app, steps }) => [
      app ? `${title} (${app})` : title,
      async (context) => play(steps, app && (await caller(apps[app], context)), context.signal),
    ]);
    const about = gaps.length ? `Not rehearsed: ${gaps.join(". ")}.` : "A simulator plays this section of your file.";
    return [label, { name: label, about, journeys: Object.fromEntries(playable) }];
  });
}

async function caller({ claims, trusted, bound }, { user, signal }) {
  const curve = { name: "ECDSA", namedCurve: "P-256" };
  const signer = bound ? await webCryptoSigner(await crypto.subtle.generateKey(curve, false, ["sign"])) : undefined;
  const binding = signer && { cnf: { jkt: await Broker.deviceId(signer) } };
  const token = await loginToken(trusted ? "server" : user, null, { ...claims, ...binding });
  const fetch = trusted ? recordingFetch("server", signal, { "broker-subject": user }) : recordingFetch("app", signal);
  const transport = new Transport({ url: location.origin, token: () => token, signer, fetch, retries: 0 });
  return async (method, path, body) => {
    const { text } = await transport.send(method, path, { body: body ?? undefined, harmless: true });
    return JSON.parse(text || "{}");
  };
}

async function play(steps, call, signal) {
  const known = { unique: crypto.randomUUID() };
  const filled = (value) => JSON.parse(JSON.stringify(value).replace(/\{(\w+)\}/g, (_, name) => known[name]));
  const outcome = [];
  let last;
  for (const step of steps) {
    if (step.step === "page") {
      if (step === steps.at(-1)) return showPage(filled(step.url));
      await openBrowser(filled(step.url), signal);
    } else if (step.step === "call") {
      last = await call(step.method, filled(step.path), filled(step.body));
      Object.assign(known, last);
    } else {
      last = await flow(step, call, signal, outcome);
      if (last.status === "denied") return denied();
      if (last.status !== "completed") return show("Not completed", facts(leaves(last).slice(0, MOST_FACTS)));
      Object.assign(known, { resource_id: last.resource_id, connection: last.connection.id });
    }
  }
  const again = steps.at(-1).step === "call" && steps.at(-1).method === "GET" && steps.at(-1);
  const done = (reply) => {
    const read = again && action("Read again", async () => done(await call("GET", filled(again.path))));
    show("It worked", facts([...outcome, ...leaves(reply).slice(0, MOST_FACTS)]), read);
  };
  done(last);
}

async function flow({ path, body, prompt }, call, signal, outcome) {
  let flow = await call("POST", path, body);
  const own = `${path.replace(/[^/]+$/, "flows")}/${flow.id}`;
  while (flow.status === "pending" && flow.authorize_url) {
    // The sandbox hands this page the link that would have opened the app.
    const opens = new URL(await openBrowser(flow.authorize_url, signal)).searchParams.get("opens");
    outcome[0] = ["Returned to", body.return_uri];
    flow = await call("POST", `${own}/complete`, { ticket: new URL(opens).searchParams.get("ticket") });
  }
  if (flow.status === "pending") {
    const page = prompt.replace("{resource_id}", flow.resource_id);
    const open = action("Open the provider's app", () => showPage(page));
    show("Waiting for you", note(flow.message ?? "Approve the request in the provider's own app."), open);
  }
  while (flow.status === "pending") {
    await new Promise((done) => setTimeout(done, POLL_SECONDS * 1000));
    flow = await call("GET", own);
  }
  return flow;
}

// A reply's plain values, each under its own name.
function leaves(value, name = "") {
  if (value === null || typeof value !== "object") return [[name, value]];
  return Object.entries(value).flatMap(([key, each]) => leaves(each, Array.isArray(value) ? name : key));
}
