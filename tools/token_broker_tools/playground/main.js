import { client, control } from "./broker.js";
import { byId, element } from "./dom.js";
import { attempt, note, show } from "./screen.js";
import { clear, follow } from "./sequence.js";

// The registered return URI is on this address, and a page can only hear from its own origin.
if (location.hostname !== "127.0.0.1") location.hostname = "127.0.0.1";

const [{ simulators }, switches] = await Promise.all([control("GET", ""), control("GET", "/switches")]);
// A kind's journeys are in the file of its name. A kind with nothing for an app to do has none.
async function journeysAt(label) {
  const { default: journeys = {} } = await import(`./journeys/${label.split(".")[0]}.js`).catch(() => ({}));
  return Object.entries(journeys).map(([title, play]) => ({ label, title, play }));
}

const choices = (await Promise.all(Object.keys(simulators).map(journeysAt))).flat();
byId("journey").append(...choices.map(({ label, title }) => element("option", {}, `${label}: ${title}`)));
byId("start").disabled = choices.length === 0;
if (choices.length === 0) {
  show("No simulators", note("This sandbox runs your own configuration. Its calls show here as your app makes them."));
}

for (const box of byId("switches").elements) {
  box.checked = switches[box.name];
  box.addEventListener("change", () => control("PUT", "/switches", { [box.name]: box.checked }));
}

let running = new AbortController();
byId("setup").addEventListener("submit", async (event) => {
  event.preventDefault();
  running.abort();
  running = new AbortController();
  const { signal } = running;
  const { label, play } = choices[byId("journey").selectedIndex];
  clear();
  show("One moment", note("A function's first call starts its process."));
  const [app, server] = await Promise.all(["mobile", "backend"].map((name) => client(byId("user").value, name, signal)));
  await attempt(() => play({ app, server, signal, base: `/v1/${label.replace(".", "/")}`, simulator: simulators[label] }));
});

follow();
