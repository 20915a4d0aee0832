// The sandbox's controls, and clients whose calls are kept for the list.
import { Broker } from "./client/index.js";

export const sent = new Map();

export async function control(method, path, body) {
  const reply = await fetch(`/_sandbox${path}`, { method, body: body && JSON.stringify(body) });
  return reply.status === 204 ? null : reply.json();
}

export async function loginToken(sub, app, claims) {
  return (await control("POST", "/token", { sub, client_id: app, claims })).access_token;
}

// Once `signal` is aborted, no reply arrives, so that an abandoned journey goes no further.
export function recordingFetch(sender, signal, further = {}) {
  return async (url, request) => {
    const headers = { ...Object.fromEntries(new Headers(request.headers)), ...further };
    const reply = await fetch(url, { ...request, headers });
    const call = { sender, url, method: request.method, headers, body: request.body };
    sent.set(reply.headers.get("Broker-Request-Id"), { ...call, reply: await reply.clone().text() });
    return signal.aborted ? new Promise(() => {}) : reply;
  };
}

export function client(token, options) {
  const returnUri = `${location.origin}/playground/return`;
  return new Broker({ url: location.origin, token: () => token, returnUri, retries: 1, ...options });
}
