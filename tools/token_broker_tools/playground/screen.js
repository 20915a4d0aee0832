// What the phone shows.
import { BrokerError } from "./client/index.js";
import { byId, element } from "./dom.js";
import { explain } from "./faults.js";

export function show(title, ...content) {
  byId("screen").replaceChildren(element("h2", {}, title), ...content.flat().filter(Boolean));
}

export const note = (text) => element("p", {}, text);

export function facts(pairs) {
  const row = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, String(value)));
  return element("dl", {}, pairs.filter(([, value]) => value != null).map(row));
}

export function action(label, step) {
  return element("button", { type: "button", onclick: () => attempt(step) }, label);
}

export function showPage(url) {
  const frame = element("iframe", { src: url, title: "The provider's page" });
  frame.addEventListener("load", () => frame.focus(), { once: true });
  byId("screen").replaceChildren(frame);
}

// Gives the link with which the page comes back to the app.
export function openBrowser(url, signal) {
  showPage(url);
  return new Promise((back) => {
    addEventListener("message", ({ origin, data }) => origin === location.origin && back(data.link), { signal });
  });
}

export async function attempt(step) {
  try {
    await step();
  } catch (error) {
    if (!(error instanceof BrokerError)) throw error;
    const code = element("p", { className: "problem" }, [error.status, error.code].filter(Boolean).join(" "));
    show("That did not work", code, note(error.message), error.retryable && action("Try again", step));
    if (error.code === "reauthorization_required") explain("expired_token");
    if (error.status >= 500) explain("provider_down");
  }
  if (!byId("screen").querySelector("iframe")) byId("screen").focus();
}
