// The steps that journeys share.
import { explain } from "./faults.js";
import { action, attempt, facts, note, show, showPage } from "./screen.js";

// Takes a flow to its outcome, and hands that to `next`. After an error, a second try continues the saved flow.
export async function connect(context, start, next, onPayment) {
  const { app, provider } = context;
  const prompt = promptOnce(context);
  const onWaiting = (flow) => (flow.status === "pending" ? start.decoupled && prompt(flow) : onPayment(flow));
  let result = await app.resume(null, { onWaiting });
  if (!result || result.outcome === "waiting") result = await app.connect(provider, start, { onWaiting });
  await attempt(() => (result.outcome === "denied" ? denied() : next(result)));
}

// For a flow with no browser. The simulator's page stands for the provider's own app.
export function promptOnce({ simulator }) {
  let shown = false;
  return ({ message, resource_id: id }) => {
    if (shown) return;
    shown = true;
    const open = action("Open the provider's app", () => showPage(`${simulator}/consent/${id}`));
    show("Waiting for you", note(message ?? "Approve the request in the provider's own app."), open);
  };
}

export function denied() {
  show("Not approved", facts([["Outcome", "denied"]]), note("The app can offer to start again."));
  explain("cancel");
}

export function disconnect(app, connection) {
  return action("Disconnect", async () => {
    await app.disconnect(connection);
    show("Disconnected", note("The connection is unusable, and the provider is being asked to end it too."));
  });
}
