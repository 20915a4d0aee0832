// The steps that journeys share.
import { action, attempt, browser, facts, note, show } from "./screen.js";

export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

export function unfinished(flow) {
  show("Not completed", facts([["Status", flow.status]]), note("Nothing was shared. The app can offer to start again."));
}

// The three calls: start, open the browser, complete.
export async function redirect({ app, base, signal }, fields, completed) {
  const body = { return_uri: `${location.origin}/playground/return`, ...fields };
  const flow = await app("POST", `${base}/flows`, body);
  const returned = ({ origin, data }) => {
    if (origin !== location.origin || data.flow !== flow.id) return;
    attempt(async () => {
      const done = await app("POST", `${base}/flows/${flow.id}/complete`, { ticket: data.ticket });
      await (done.status === "completed" ? completed(done) : unfinished(done));
    });
  };
  addEventListener("message", returned, { signal });
  browser(flow.authorize_url);
}

export function disconnect(app, flow) {
  return action("Disconnect", async () => {
    await app("DELETE", `/v1/connections/${flow.connection.id}`);
    show("Disconnected", note("The connection is unusable, and the provider is being asked to revoke its token."));
  });
}
