// What an app does at Worldline.
import { facts, show } from "../screen.js";

async function transfer({ app, provider, base, key }) {
  const token = await app.providerToken(provider, "transfer");
  const reply = await app
    .api(`${base}/profiles/transfer/api`)
    .post("/v1/transactions/transfer", {}, { idempotencyKey: key });
  const rows = {
    "Token for the device": `${token.uses} use, ${token.expires_in} s`,
    "Transfer by the broker": reply.status,
  };
  show("Worldline", facts(Object.entries(rows)));
}

export const title = "Payment platforms";
export const providers = {
  main: {
    name: "Worldline",
    about: "The broker signs for a narrow token. It hands that to the device, or makes the call itself.",
    journeys: { Transfer: transfer },
  },
};
