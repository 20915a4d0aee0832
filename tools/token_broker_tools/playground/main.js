import { byId, element } from "./dom.js";
import { isOn, showSwitches } from "./faults.js";
import { offers } from "./rehearsal.js";
import { client, control, loginToken, recordingFetch } from "./sandbox.js";
import { attempt, note, openBrowser, show } from "./screen.js";
import { clear, follow } from "./sequence.js";
import { robbedApp } from "./thief.js";

// The registered return URI is on this address, and a page can only hear from its own origin.
if (location.hostname !== "127.0.0.1") location.hostname = "127.0.0.1";

const [{ simulators, rehearsal }] = await Promise.all([control("GET", ""), showSwitches(), clear()]);
const offered = new Map();
let running = new AbortController();

// A kind's journeys are in the file of its name. A kind with nothing for an app to do has none.
const kinds = [...new Set(Object.keys(rehearsal ? {} : simulators).map((label) => label.split(".")[0]))];
const files = await Promise.all(kinds.map((kind) => import(`./journeys/${kind}.js`).catch(() => ({}))));
for (const [index, { title, providers = {} }] of files.entries()) {
  const group = element("optgroup", { label: title });
  for (const [name, offer] of Object.entries(providers)) {
    offered.set(`${kinds[index]}.${name}`, offer);
    group.append(element("option", {}, `${kinds[index]}.${name}`));
  }
  if (title) byId("provider").append(group);
}
for (const [label, offer] of rehearsal ? offers(rehearsal) : []) {
  offered.set(label, offer);
  byId("provider").append(element("option", {}, label));
}

function home() {
  running.abort();
  byId("why").replaceChildren();
  byId("home").hidden = true;
  const provider = byId("provider").value;
  if (!offered.has(provider)) {
    return show("No simulators", note("This sandbox runs your own configuration. Your app's calls show here."));
  }
  const { name, about, journeys } = offered.get(provider);
  const button = ([label, journey]) =>
    element("button", { type: "button", onclick: () => play(provider, journey) }, label);
  show(name, note(about), Object.entries(journeys).map(button));
}

async function play(provider, journey) {
  running = new AbortController();
  const { signal } = running;
  const user = byId("user").value;
  byId("home").hidden = false;
  show("One moment", note("A function's first call starts its process."));
  await clear();
  if (rehearsal) return attempt(() => journey({ user, signal }));
  const options = { fetch: recordingFetch("app", signal), openBrowser: (url) => openBrowser(url, signal) };
  const forUser = { fetch: recordingFetch("server", signal, { "broker-subject": user }) };
  await attempt(async () => {
    const app = isOn("stolen_token")
      ? await robbedApp(user, options, signal)
      : client(await loginToken(user, "mobile"), options);
    const server = client(await loginToken("server", "backend"), forUser);
    const base = `/v1/${provider.replace(".", "/")}`;
    const context = { app, server, signal, provider, base, simulator: simulators[provider], key: crypto.randomUUID() };
    await attempt(() => journey(context));
  });
}

byId("provider").addEventListener("change", home);
byId("user").addEventListener("change", home);
byId("home").addEventListener("click", () => {
  home();
  byId("screen").focus();
});
home();
follow();
