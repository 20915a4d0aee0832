// The live list of calls, from the sandbox's journal.
import { byId, element } from "./dom.js";
import { explain } from "./faults.js";
import { control, sent } from "./sandbox.js";

const NAMES = { dynamodb: "DynamoDB", kms: "KMS", secretsmanager: "Secrets", events: "EventBridge", sqs: "SQS" };
const SECRET_FIELDS = new Set(["ticket", "access_token", "assertion", "personal_identity_code"]);
const MASK = "••••••";
let last = 0;

// Each new entry of the journal is a "message" here.
export const journal = new EventTarget();

function masked(text) {
  const hide = (name, each) => {
    if (SECRET_FIELDS.has(name)) return MASK;
    return name === "authorize_url" ? `${new URL(each).origin}/${MASK}` : each;
  };
  try {
    return JSON.stringify(JSON.parse(text), hide, 2);
  } catch {
    return text;
  }
}

function curl({ method, url, headers, body }) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const options = Object.entries(headers).map(([name, value]) => `-H ${quoted(`${name}: ${value}`)}`);
  if (body) options.push(`-d ${quoted(body)}`);
  return [`curl -X ${method} ${quoted(url)}`, ...options].join(" \\\n  ");
}

function copyButton(call) {
  const copy = element("button", { type: "button", className: "copy" }, "Copy as curl");
  copy.addEventListener("click", async () => {
    await navigator.clipboard.writeText(curl(call));
    copy.textContent = "Copied";
    setTimeout(() => (copy.textContent = "Copy as curl"), 1500);
  });
  return copy;
}

const party = (name) => element("span", { className: `party ${name.toLowerCase()}` }, name);

function steps(calls) {
  const step = ({ to, what }) => element("li", {}, "→ ", party(NAMES[to] ?? to), element("code", {}, what));
  return element("ul", {}, calls.map(step));
}

function sender({ route }) {
  if (route === "schedule" || route === "queue") return route;
  if (/\/callback(\/\{ref\})?$|\/webhook\/\{name\}$/.test(route)) return "provider";
  return route.includes("/return/") ? "browser" : "app";
}

// The end of a callback's path is a secret.
function address({ request }, call) {
  const [method, seen] = request.split(" ");
  const path = call ? call.url.slice(location.origin.length) : seen.replace(/(\/callback\/).+/, `$1${MASK}`);
  return element("code", { className: "address" }, `${method} `, element("span", {}, location.origin), path);
}

function item(entry) {
  if (entry.event) return element("li", { className: "event" }, party("event"), element("code", {}, entry.event));
  const call = sent.get(entry.request_id);
  const status = entry.status && element("b", { className: entry.status < 400 ? "good" : "bad" }, String(entry.status));
  const bodies = [call?.body, call?.reply].filter(Boolean).map((each) => element("pre", {}, masked(each)));
  const inAws = entry.calls.filter(({ to }) => to !== "provider");
  const details = element("details", {}, element("summary", {}, "Details"), steps(inAws), bodies);
  return element(
    "li",
    {},
    element("div", { className: "hop" }, party(call?.sender ?? sender(entry)), "→", party(entry.function), status),
    entry.request && address(entry, call),
    steps(entry.calls.filter(({ to }) => to === "provider")),
    element("div", { className: "tools" }, details, call && copyButton(call)),
  );
}

export const isRefusedCallback = (entry) => entry.status === 401 && sender(entry) === "provider";

export async function clear() {
  await skipToNow();
  byId("sequence").replaceChildren();
}

async function news() {
  return (await control("GET", `/journal?after=${last}`).catch(() => ({ entries: [] }))).entries;
}

async function skipToNow() {
  const newest = (await news()).at(-1)?.number ?? 0;
  last = Math.max(last, newest);
}

export async function follow() {
  const entries = await news();
  // The app's own record of a call comes with its reply, a moment after the journal's.
  await new Promise((done) => setTimeout(done, 100));
  const list = byId("sequence");
  for (const entry of entries) {
    if (entry.number <= last) continue;
    last = entry.number;
    if (entry.route === "stream") continue;
    byId("empty").hidden = true;
    list.append(item(entry));
    list.scrollTop = list.scrollHeight;
    if (isRefusedCallback(entry)) explain("forged_callback");
    journal.dispatchEvent(new MessageEvent("message", { data: entry }));
  }
  setTimeout(follow, 200);
}
