// The live list of calls, from the sandbox's journal.
import { control, sent } from "./broker.js";
import { byId, element } from "./dom.js";

const NAMES = { dynamodb: "DynamoDB", kms: "KMS", secretsmanager: "Secrets", events: "EventBridge", sqs: "SQS", provider: "provider" };
const SECRET_FIELDS = new Set(["ticket", "access_token", "assertion", "personal_identity_code"]);
let last = 0;

function masked(value) {
  const hide = (name, each) => {
    if (SECRET_FIELDS.has(name)) return "••••••";
    return name === "authorize_url" ? `${each.split("?")[0]}?••••••` : each;
  };
  return JSON.stringify(value, hide, 2);
}

function curl({ method, path, headers, body }) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const options = Object.entries(headers).map(([name, value]) => `-H ${quoted(`${name}: ${value}`)}`);
  if (body) options.push(`-d ${quoted(JSON.stringify(body))}`);
  return [`curl -X ${method} ${quoted(location.origin + path)}`, ...options].join(" \\\n  ");
}

function tools(call) {
  const copy = element("button", { type: "button", className: "copy" }, "Copy as curl");
  copy.addEventListener("click", async () => {
    await navigator.clipboard.writeText(curl(call));
    copy.textContent = "Copied";
    setTimeout(() => (copy.textContent = "Copy as curl"), 1500);
  });
  const bodies = [call.body, call.content].filter(Boolean).map((each) => element("pre", {}, masked(each)));
  return element("div", { className: "tools" }, element("details", {}, element("summary", {}, "Request and reply"), bodies), copy);
}

const party = (name) => element("span", { className: `party ${name.toLowerCase()}` }, name);

function sender(entry, call) {
  if (call) return call.app === "backend" ? "server" : "app";
  if (entry.route === "schedule" || entry.route === "queue") return entry.route;
  return entry.route.includes("/callback") ? "provider" : entry.route.includes("/return/") ? "browser" : "app";
}

function item(entry) {
  if (entry.event) return element("li", { className: "event" }, party("EventBridge"), element("code", {}, entry.event));
  const call = sent.get(entry.request_id);
  const status = entry.status && element("b", { className: entry.status < 400 ? "good" : "bad" }, String(entry.status));
  const steps = entry.calls.map(({ to, what }) => element("li", {}, "→ ", party(NAMES[to]), element("code", {}, what)));
  return element(
    "li",
    {},
    element("div", { className: "hop" }, party(sender(entry, call)), "→", party(entry.function), status),
    element("code", { className: "route" }, entry.route),
    element("ul", {}, steps),
    call && tools(call),
  );
}

export function clear() {
  byId("sequence").replaceChildren();
}

export async function follow(show = false) {
  const { entries } = await control("GET", `/journal?after=${last}`).catch(() => ({ entries: [] }));
  // The app's own record of a call comes with its reply, a moment after the journal's.
  await new Promise((done) => setTimeout(done, 100));
  const list = byId("sequence");
  for (const entry of entries) {
    last = entry.number;
    if (!show || entry.route === "stream") continue;
    byId("empty").hidden = true;
    list.append(item(entry));
    list.scrollTop = list.scrollHeight;
  }
  setTimeout(follow, 200, true);
}
